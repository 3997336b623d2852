import { formatSize } from "#core/lib/units";
import type { Report } from "./reports.ts";

const REDRAW_MS = 100;
const BAR_WIDTH = 50;

/** One progress bar. It reports its start, its end, and at most ten steps a second between them. */
export class ProgressBar {
  readonly #report: Report;
  readonly #line: { status: string; id?: string };
  readonly #total: number | undefined;
  #drawnAt = Number.NEGATIVE_INFINITY;

  constructor(report: Report, line: { status: string; id?: string }, total?: number) {
    this.#report = report;
    this.#line = line;
    this.#total = total || undefined;
  }

  show(current: number): void {
    const total = this.#total;
    if (performance.now() - this.#drawnAt < REDRAW_MS && current !== total) return;
    this.#drawnAt = performance.now();
    let progress = formatSize(current).padStart(8);
    if (total) {
      const filled = Math.min(Math.floor((current / total) * BAR_WIDTH), BAR_WIDTH);
      progress = `[${"=".repeat(filled)}>${" ".repeat(BAR_WIDTH - filled)}] ${progress}/${formatSize(total)}`;
    }
    this.#report({ ...this.#line, progressDetail: { current, total }, progress });
  }

  /** Passes chunks on and shows how many bytes have gone by. */
  async *count(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    let current = 0;
    for await (const chunk of chunks) {
      current += chunk.length;
      this.show(current);
      yield chunk;
    }
  }
}
