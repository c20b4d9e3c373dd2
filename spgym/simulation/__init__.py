"""The one simulator, under the environments and the harness alike."""
