import type { Logger } from "pino";
import { builtinFilter } from "./builtin.ts";
import { BY_CAPABILITY } from "./syscalls.ts";

const MAX_KEPT = 32;

/** crun takes a compiled filter in an annotation, which spares each start the costliest step of its set-up. */
export class PrecompiledFilters {
  readonly #log: Logger;
  readonly #kept = new Map<string, Promise<Record<string, string>>>();

  constructor(log: Logger) {
    this.#log = log;
  }

  /** Empty where the host has no libseccomp: crun then compiles the spec's own filter. */
  annotationsFor(capabilities: readonly string[]): Promise<Record<string, string>> {
    const key = capabilities.filter((name) => BY_CAPABILITY[name]).join();
    const annotations = this.#kept.get(key) ?? this.#compile(capabilities);
    this.#kept.delete(key);
    this.#kept.set(key, annotations);
    const [leastUsed = ""] = this.#kept.keys();
    if (this.#kept.size > MAX_KEPT) this.#kept.delete(leastUsed);
    return annotations;
  }

  async #compile(capabilities: readonly string[]): Promise<Record<string, string>> {
    try {
      const { compileSeccomp } = await import("#core/linux/libseccomp");
      return { "run.oci.seccomp_bpf_data": (await compileSeccomp(builtinFilter(capabilities))).toString("base64") };
    } catch (error) {
      this.#log.warn({ err: error }, "cannot compile the seccomp filter ahead, so containers will start more slowly");
      return {};
    }
  }
}
