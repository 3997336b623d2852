import { randomInt } from "node:crypto";
import type { HostConfig } from "#core/api/host-config";
import { joinedContainer } from "#core/api/namespace-modes";
import { invalid, systemError } from "#core/lib/errors";
import { levelOf, type SelinuxPolicy, withParts } from "#core/linux/selinux";
import { parseSecurityOptions } from "../security-options.ts";

/** A container's SELinux labels, fixed when it is created. */
export interface Labels {
  /** Empty if its processes are not confined. */
  readonly process: string;
  readonly mount: string;
}

const CATEGORIES = 1024;
/** For the files of containers that are not confined, which must still be out of the others' reach. */
const UNCONFINED_LEVEL = "s0:c1022,c1023";
const MAX_DRAWS = 10_000;

type Request = Pick<HostConfig, "SecurityOpt" | "Privileged" | "PidMode" | "IpcMode">;

/** Gives each container a pair of categories that no other has, which is what keeps it from the others' files. */
export class SelinuxLabels {
  readonly #policy: SelinuxPolicy | undefined;
  readonly #categories: number;
  readonly #byOwner = new Map<string, Labels>();
  /** How many owners have each level. */
  readonly #users = new Map([[UNCONFINED_LEVEL, 1]]);

  /** Without a policy, new containers get no labels. */
  constructor(policy: SelinuxPolicy | undefined, categories = CATEGORIES) {
    this.#policy = policy;
    this.#categories = categories;
  }

  get enabled(): boolean {
    return this.#policy !== undefined;
  }

  /** Chooses the labels of a new container or build, and keeps its level from others until `release`. */
  assign(owner: string, request: Request): Labels | undefined {
    const labels = this.#policy && this.#choose(this.#policy, request);
    this.adopt(owner, labels);
    return labels;
  }

  /** At start-up, for labels that were stored. */
  adopt(owner: string, labels: Labels | undefined): void {
    if (!labels) return;
    this.#byOwner.set(owner, labels);
    this.#count(labels, 1);
  }

  release(owner: string): void {
    const labels = this.#byOwner.get(owner);
    if (!labels) return;
    this.#byOwner.delete(owner);
    this.#count(labels, -1);
  }

  #count({ mount }: Labels, change: number): void {
    const level = levelOf(mount);
    const users = (this.#users.get(level) ?? 0) + change;
    if (users > 0) this.#users.set(level, users);
    else this.#users.delete(level);
  }

  #choose(policy: SelinuxPolicy, request: Request): Labels {
    const { SecurityOpt, Privileged, PidMode, IpcMode } = request;
    const asked = parseSecurityOptions(SecurityOpt).label;
    const unconfined = { process: "", mount: withParts(policy.file, { level: UNCONFINED_LEVEL }) };
    if (asked?.disable || (!asked && (Privileged || PidMode === "host" || IpcMode === "host"))) return unconfined;

    const donors = [PidMode, IpcMode].flatMap((mode) => joinedContainer(mode) ?? []);
    if (!asked && donors.length > 0) {
      const [first = unconfined, ...others] = donors.map((id) => this.#byOwner.get(id) ?? unconfined);
      if (others.every(({ process }) => process === first.process)) return first;
      throw invalid("--ipc and --pid containers SELinux labels aren't the same");
    }

    const { user, role, type, filetype, level = this.#freeLevel() } = asked ?? {};
    return {
      process: Privileged ? "" : withParts(policy.process, { user, role, type, level }),
      mount: withParts(policy.file, { user, type: filetype, level }),
    };
  }

  /** Drawn at random, so that files which a removed container has left with `:Z` are unlikely to suit the next one. */
  #freeLevel(): string {
    for (let draw = 0; draw < MAX_DRAWS; draw++) {
      const [one, other] = [randomInt(this.#categories), randomInt(this.#categories)];
      const level = `s0:c${Math.min(one, other)},c${Math.max(one, other)}`;
      if (one !== other && !this.#users.has(level)) return level;
    }
    throw systemError("no pair of SELinux categories is free: remove some containers");
  }
}
