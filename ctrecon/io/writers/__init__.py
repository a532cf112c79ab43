"""One file for each output format. Every writer takes one slice at a time, so no volume is ever held."""
