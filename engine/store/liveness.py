"""Which nodes of a cluster are alive, by PostgreSQL's clock."""

from sqlalchemy import Float, cast, extract
from sqlmodel import Session, col, func, select

from .tables import NodeRow

NOW_S = cast(extract("epoch", func.clock_timestamp()), Float)
EXPIRED = col(NodeRow.expires_s) < NOW_S


def live_nodes(session: Session, only_analysis: bool = False) -> list[str]:
    query = select(NodeRow.name).where(~EXPIRED).order_by(NodeRow.name)
    return list(session.exec(query.where(col(NodeRow.analyses)) if only_analysis else query))
