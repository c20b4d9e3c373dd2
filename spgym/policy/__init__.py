"""The contract between a method and the harness: policies, traits, saving and foreign models."""
