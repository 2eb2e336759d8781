"""What-if studies, which replay a trace to predict how other cache set-ups would perform."""
