"""The mean of the paper's ART along several strings of views."""

from dataclasses import dataclass

from ctrecon.methods.art import Art
from ctrecon.methods.method import Plan
from ctrecon.methods.task import Task


@dataclass(frozen=True, kw_only=True)
class Strings(Art):
    name = "strings"
    lacks = ()

    def plan(self, task: Task, shares_views: bool = False) -> Plan:
        return super().plan(task, shares_views=True)
