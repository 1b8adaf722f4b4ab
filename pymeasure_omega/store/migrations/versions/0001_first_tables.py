"""Runs, their chunks and events, and what is derived from them."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def _run_id(*, primary_key: bool = True) -> sa.Column[int]:
    key = sa.ForeignKey("runs.id", ondelete="CASCADE")
    return sa.Column("run_id", sa.Integer, key, primary_key=primary_key, nullable=False)


def upgrade() -> None:
    op.create_table(
        "runs",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("name", sa.Text, nullable=False, unique=True),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("tau0", sa.Double, nullable=False),
        sa.Column("block_size", sa.BigInteger, nullable=False),
        sa.Column("start_us", sa.BigInteger),
        sa.Column("updated_us", sa.BigInteger, nullable=False),
        sa.Column("instrument", sa.Text, nullable=False),
        sa.Column("settings", sa.Text, nullable=False),
        sa.Column("software", sa.Text, nullable=False),
        sa.Column("blocks", sa.BigInteger, nullable=False),
        sa.Column("segment", sa.BigInteger, nullable=False),
        sa.Column("uid", sa.Text, nullable=False, unique=True),
        sa.Column("writer", sa.BigInteger),
        sa.Column("spool", sa.Text, unique=True),
        sa.Column("batches", sa.BigInteger, nullable=False),
        sa.Column("checkpoint", sa.Text),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "chunks",
        _run_id(),
        sa.Column("first_block", sa.BigInteger, primary_key=True),
        sa.Column("blocks", sa.Integer, nullable=False),
        sa.Column("segment", sa.BigInteger, nullable=False),
        sa.Column("start_us", sa.BigInteger),
        sa.Column("stop_us", sa.BigInteger),
        sa.Column("x", sa.Double, nullable=False),
        sa.Column("c", sa.Double),
        sa.Column("d", sa.Double),
        sa.Column("frequency", sa.Double),
        sa.Column("checksum", sa.BigInteger, nullable=False),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "events",
        sa.Column("id", sa.Integer, primary_key=True),
        _run_id(primary_key=False),
        sa.Column("block", sa.BigInteger, nullable=False),
        sa.Column("stop_block", sa.BigInteger),
        sa.Column("time_us", sa.BigInteger),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("text", sa.Text, nullable=False),
        sa.Index("events_by_run", "run_id", "block"),
    )
    op.create_table(
        "stretches",
        _run_id(),
        sa.Column("first_block", sa.BigInteger, primary_key=True),
        sa.Column("stop_block", sa.BigInteger, nullable=False),
        sa.Column("segment", sa.BigInteger, nullable=False),
    )
    op.create_table(
        "summaries",
        _run_id(),
        sa.Column("page", sa.BigInteger, primary_key=True),
        sa.Column("checksum", sa.BigInteger, nullable=False),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
