// Bounds on work whose amount someone else picks.

export { Allowance } from "./allowance.ts";
export { CpuBudget } from "./cpu-budget.ts";
export { readInput } from "./large-inputs.ts";
export { ownSlowTurn, ownTurn, pauses, runSliced, runToEnd, type Steps } from "./slices.ts";
