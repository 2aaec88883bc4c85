"""The simpy rollout: processes, ledger, audit, frictions and operating policies."""
