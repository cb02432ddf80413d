"""Readers of mortality tables, improvement scales, curves and other rates."""
