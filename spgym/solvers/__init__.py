"""Solvers for linear, mixed-integer and cone programs. Each scales its program, and checks its answer.

| module | solves | by |
| --- | --- | --- |
| `highs` | one program, changed in place | HiGHS |
| `batch` | a small program at many right-hand sides | a dense dual simplex method: `tableau`, `simplex` |
| `tall` | a decision rule's program, with few columns | an interior-point method: `presolve`, `interior` |
| `conic` | a second-order cone program | Clarabel |

They share `program`, `scaling` (the units), `residuals` (the check of an answer) and `validation`.
"""
