"""What the laptop's report and the gateway's page share: markup, plots and incidents."""
