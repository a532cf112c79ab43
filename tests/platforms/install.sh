#!/usr/bin/env bash
# Installs Python and ctrecon's dependencies for another platform into a folder, without running them.
# Usage: install.sh windows|arm FOLDER
set -euo pipefail
platform=$1 folder=$2
cd "$(dirname "$0")/../.."
mapfile -t dependencies < <("${PYTHON:-python3}" -c '
import tomllib
project = tomllib.load(open("pyproject.toml", "rb"))["project"]
print(*project["dependencies"], *project["optional-dependencies"]["physics"], sep="\n")')

wheels() {
    "${PYTHON:-python3}" -m pip install --quiet --python-version 3.11 --only-binary :all: --no-compile "$@" "${dependencies[@]}"
}

rm -rf "$folder"
case $platform in
windows)
    micromamba create --quiet -y -p "$PWD/$folder" --platform win-64 -c conda-forge python=3.11
    # pip picks dependencies for the system that it runs on, so colorama is named. Newer typers need a DLL that Wine 8 lacks.
    wheels --target "$folder/Lib/site-packages" --platform win_amd64 colorama typer==0.16.0 click==8.1.8
    ;;
arm)
    micromamba create --quiet -y -p "$PWD/$folder" --platform linux-aarch64 -c conda-forge python=3.11 libstdcxx
    wheels --target "$folder/site" --platform manylinux_2_28_aarch64 --platform manylinux_2_27_aarch64 \
        --platform manylinux2014_aarch64
    ;;
esac
