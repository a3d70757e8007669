"""The routes of groups. Their docstrings and parameters are part of the OpenAPI description."""

from typing import Annotated

from fastapi import Query, Response

from bubblewatch.streaming.desk.api import parameters as given
from bubblewatch.streaming.desk.api import spreadsheets
from bubblewatch.streaming.desk.api.openapi import Routes
from bubblewatch.streaming.desk.mirror.loop import Mirror
from bubblewatch.streaming.desk.records import Page
from bubblewatch.streaming.desk.views import groups
from bubblewatch.streaming.desk.views.groups import GroupDetail, GroupFigures, GroupList, RecordedGroupAlert

Name = Annotated[str, Query(description="The group's name.")]


def add_groups(routes: Routes, mirror: Mirror) -> None:
    @routes.get("/api/groups", "503", name="groups")
    def summaries(
        trend: Annotated[bool, Query(description="Add each one's latest index values.")] = False,
    ) -> GroupList:
        """Each group's index, breadth and correlation at its last counted bar, and its open broad move."""
        return groups.group_list(mirror.ready(), trend)

    @routes.get("/api/group", "404", "503")
    def group(
        name: Name,
        dates: given.Dates,
        points: Annotated[int, Query(ge=4, le=100_000, description="The most bars to return.")] = 1000,
    ) -> GroupDetail:
        """One group over time, with its members and its broad moves."""
        return groups.group_detail(mirror.ready(), name, dates, points)

    @routes.csv("/api/group.csv")
    def group_csv(name: Name, dates: given.Dates) -> Response:
        """Every bar of `/api/group`, as a CSV file."""
        found = groups.group_detail(mirror.ready(), name, dates, None)
        return spreadsheets.records("group", GroupFigures.__struct_fields__, found.points)

    @routes.get("/api/group-alerts", "503")
    def group_alerts(
        dates: given.Dates,
        page: given.Paging,
        name: Annotated[str | None, Query(description="Only this group's.")] = None,
    ) -> Page[RecordedGroupAlert]:
        """The openings and ends of broad moves, newest first."""
        return groups.group_alerts(mirror.ready(), name, dates, page)
