"""Problems and their parts, equivalents, jobs with their histories and results, comparisons and counters."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

# Compressing blobs would take Postgres far longer than writing them.
_UNCOMPRESSED = ("problem_heads.data", "parts.data", "equivalent_blobs.data", "results.data", "results.warm_start")


def upgrade() -> None:
    op.create_table(
        "comparisons",
        sa.Column("serial", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("owner", sa.Text(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("problem_id", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("serial", name=op.f("pk_comparisons")),
        sa.UniqueConstraint("id", name=op.f("uq_comparisons_id")),
    )
    op.create_index(op.f("ix_comparisons_owner_serial"), "comparisons", ["owner", "serial"], unique=False)
    op.create_table(
        "counters",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("total", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("name", name=op.f("pk_counters")),
    )
    op.create_table(
        "equivalents",
        sa.Column("serial", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("owner", sa.Text(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("used_at", sa.Double(), nullable=False),
        sa.Column("hits", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("pinned", sa.Boolean(), server_default=sa.false(), nullable=False),
        sa.Column("bytes", sa.BigInteger(), nullable=False),
        sa.Column("summary", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("serial", name=op.f("pk_equivalents")),
        sa.UniqueConstraint("id", name=op.f("uq_equivalents_id")),
    )
    op.create_index(op.f("ix_equivalents_owner_serial"), "equivalents", ["owner", "serial"], unique=False)
    op.create_index(op.f("ix_equivalents_used_at"), "equivalents", ["used_at"], unique=False)
    op.create_table(
        "jobs",
        sa.Column("serial", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("owner", sa.Text(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("problem_id", sa.Text(), nullable=False),
        sa.Column("comparison_id", sa.Text(), nullable=True),
        sa.Column("request_id", sa.Text(), nullable=True),
        sa.Column("idempotency_key", sa.Text(), nullable=True),
        sa.Column("fingerprint", sa.Text(), nullable=True),
        sa.Column("requested_method", sa.Text(), nullable=False),
        sa.Column("options", sa.Text(), nullable=False),
        sa.Column("warm_start", sa.Text(), nullable=True),
        sa.Column("priority", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("pins_equivalent", sa.Boolean(), server_default=sa.false(), nullable=False),
        sa.Column("state", sa.Text(), server_default="queued", nullable=False),
        sa.Column("cancel_requested", sa.Boolean(), server_default=sa.false(), nullable=False),
        sa.Column("attempt", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("crashes", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("lost_leases", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("lease_until", sa.Double(), nullable=True),
        sa.Column("started_at", sa.Double(), nullable=True),
        sa.Column("finished_at", sa.Double(), nullable=True),
        sa.Column("method", sa.Text(), nullable=True),
        sa.Column("why", sa.Text(), nullable=True),
        sa.Column("primal_bound", sa.Double(), nullable=True),
        sa.Column("dual_bound", sa.Double(), nullable=True),
        sa.Column("gap", sa.Double(), nullable=True),
        sa.Column("iterations", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("block_solves", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("hits", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("misses", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("seconds", sa.Double(), nullable=True),
        sa.Column("termination", sa.Text(), nullable=True),
        sa.Column("error", sa.Text(), nullable=True),
        sa.Column("equivalents", sa.Text(), nullable=True),
        sa.CheckConstraint("(state = 'running') = (lease_until IS NOT NULL)", name=op.f("ck_jobs_lease")),
        sa.CheckConstraint("(state IN ('queued', 'running')) = (finished_at IS NULL)", name=op.f("ck_jobs_finish")),
        sa.CheckConstraint(
            "state IN ('queued', 'running', 'succeeded', 'failed', 'cancelled')", name=op.f("ck_jobs_state")
        ),
        sa.PrimaryKeyConstraint("serial", name=op.f("pk_jobs")),
        sa.UniqueConstraint("id", name=op.f("uq_jobs_id")),
    )
    op.create_index(
        op.f("ix_jobs_comparison_id"),
        "jobs",
        ["comparison_id"],
        unique=False,
        sqlite_where=sa.text("comparison_id IS NOT NULL"),
        postgresql_where=sa.text("comparison_id IS NOT NULL"),
    )
    op.create_index(
        op.f("ix_jobs_finished_at"),
        "jobs",
        ["finished_at"],
        unique=False,
        sqlite_where=sa.text("finished_at IS NOT NULL"),
        postgresql_where=sa.text("finished_at IS NOT NULL"),
    )
    op.create_index(
        op.f("ix_jobs_owner_idempotency_key"),
        "jobs",
        ["owner", "idempotency_key"],
        unique=True,
        sqlite_where=sa.text("idempotency_key IS NOT NULL"),
        postgresql_where=sa.text("idempotency_key IS NOT NULL"),
    )
    op.create_index(op.f("ix_jobs_owner_serial"), "jobs", ["owner", "serial"], unique=False)
    op.create_index(op.f("ix_jobs_problem_id"), "jobs", ["problem_id"], unique=False)
    op.create_index(
        "ix_jobs_queue",
        "jobs",
        ["state", sa.literal_column("priority DESC"), "serial"],
        unique=False,
        sqlite_where=sa.text("state = 'queued'"),
        postgresql_where=sa.text("state = 'queued'"),
    )
    op.create_index(op.f("ix_jobs_state_owner_serial"), "jobs", ["state", "owner", "serial"], unique=False)
    op.create_table(
        "parts",
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("digest", name=op.f("pk_parts")),
    )
    op.create_table(
        "problems",
        sa.Column("serial", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("owner", sa.Text(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("used_at", sa.Double(), nullable=False),
        sa.Column("base_id", sa.Text(), nullable=True),
        sa.Column("deleted", sa.Boolean(), server_default=sa.false(), nullable=False),
        sa.Column("summary", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("serial", name=op.f("pk_problems")),
        sa.UniqueConstraint("id", name=op.f("uq_problems_id")),
    )
    op.create_index(
        op.f("ix_problems_base_id"),
        "problems",
        ["base_id"],
        unique=False,
        sqlite_where=sa.text("base_id IS NOT NULL"),
        postgresql_where=sa.text("base_id IS NOT NULL"),
    )
    op.create_index(op.f("ix_problems_owner_serial"), "problems", ["owner", "serial"], unique=False)
    op.create_table(
        "equivalent_blobs",
        sa.Column("equivalent_id", sa.Text(), nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["equivalent_id"], ["equivalents.id"], name=op.f("fk_equivalent_blobs_equivalent_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("equivalent_id", name=op.f("pk_equivalent_blobs")),
    )
    op.create_table(
        "iterations",
        sa.Column("job_id", sa.Text(), nullable=False),
        sa.Column("iteration", sa.BigInteger(), nullable=False),
        sa.Column("data", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], name=op.f("fk_iterations_job_id"), ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("job_id", "iteration", name=op.f("pk_iterations")),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "problem_equivalents",
        sa.Column("problem_id", sa.Text(), nullable=False),
        sa.Column("equivalent_id", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["equivalent_id"], ["equivalents.id"], name=op.f("fk_problem_equivalents_equivalent_id")
        ),
        sa.ForeignKeyConstraint(
            ["problem_id"], ["problems.id"], name=op.f("fk_problem_equivalents_problem_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("problem_id", "equivalent_id", name=op.f("pk_problem_equivalents")),
    )
    op.create_index(
        op.f("ix_problem_equivalents_equivalent_id"), "problem_equivalents", ["equivalent_id"], unique=False
    )
    op.create_table(
        "problem_heads",
        sa.Column("problem_id", sa.Text(), nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["problem_id"], ["problems.id"], name=op.f("fk_problem_heads_problem_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("problem_id", name=op.f("pk_problem_heads")),
    )
    op.create_table(
        "problem_parts",
        sa.Column("problem_id", sa.Text(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["problem_id"], ["problems.id"], name=op.f("fk_problem_parts_problem_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("problem_id", "digest", name=op.f("pk_problem_parts")),
        sqlite_with_rowid=False,
    )
    op.create_index(op.f("ix_problem_parts_digest"), "problem_parts", ["digest"], unique=False)
    op.create_table(
        "results",
        sa.Column("job_id", sa.Text(), nullable=False),
        sa.Column("warm_start", sa.LargeBinary(), nullable=True),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], name=op.f("fk_results_job_id"), ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("job_id", name=op.f("pk_results")),
    )
    if op.get_context().dialect.name == "postgresql":
        for table, column in (name.split(".") for name in _UNCOMPRESSED):
            op.execute(f"ALTER TABLE {table} ALTER COLUMN {column} SET STORAGE EXTERNAL")


def downgrade() -> None:
    for table in (
        "results",
        "problem_parts",
        "problem_heads",
        "problem_equivalents",
        "iterations",
        "equivalent_blobs",
        "problems",
        "parts",
        "jobs",
        "equivalents",
        "counters",
        "comparisons",
    ):
        op.drop_table(table)
