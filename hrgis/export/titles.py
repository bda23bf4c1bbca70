"""What results are called in figures and in QGIS."""

MASTER = "Master equation (Eq. 8)"
ANALYTIC = "Analytic w² (Eq. 13)"
AGENTS = "Mesa agents (Eq. 7)"
PREFERENCE = "Preference w (not space use)"
DISTRIBUTIONS = {"master": MASTER, "analytic": ANALYTIC, "agents": AGENTS}
