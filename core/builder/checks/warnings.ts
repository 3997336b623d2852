import type { LineRange } from "#core/builder/dockerfile";
import { invalid } from "#core/lib/errors";
import type { Rule } from "./rules.ts";
import { type CheckSettings, isEnabled, settingsInComments } from "./settings.ts";

const MAX_WARNINGS = 1000;
const MAX_DETAIL_LENGTH = 500;

export interface Warning {
  rule: Rule;
  detail: string;
  lines: LineRange;
}

interface Place {
  lines: LineRange;
  comments: readonly string[];
}

/** The rules that one Dockerfile breaks, without those that its settings turn off. */
export class Warnings {
  readonly settings: CheckSettings;
  readonly #found: Warning[] = [];
  readonly #settingsAt = new WeakMap<Place, CheckSettings[]>();

  constructor(settings: CheckSettings) {
    this.settings = settings;
  }

  /** `detail` can be a function, for one that is costly to word. */
  add(rule: Rule, place: Place, detail: string | (() => string)): void {
    if (this.#found.length === MAX_WARNINGS) return;
    const settings = this.#settingsAt.get(place) ?? [this.settings, ...settingsInComments(place.comments)];
    this.#settingsAt.set(place, settings);
    if (!isEnabled(rule, settings)) return;
    const text = typeof detail === "string" ? detail : detail();
    const short = text.length > MAX_DETAIL_LENGTH ? `${text.slice(0, MAX_DETAIL_LENGTH)}…` : text;
    this.#found.push({ rule, detail: short.toWellFormed(), lines: place.lines });
  }

  /** For `error=true`. */
  throwIfErrors(): void {
    if (!this.settings.error || this.#found.length === 0) return;
    throw invalid(`lint violation found for rules: ${[...new Set(this.#found.map(({ rule }) => rule))].join(", ")}`);
  }

  list(): Warning[] {
    return this.#found.toSorted((one, other) => one.lines.first - other.lines.first);
  }
}
