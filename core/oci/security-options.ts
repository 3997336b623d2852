import { invalid } from "#core/lib/errors";
import { type LabelOptions, parseLabelOption } from "./selinux/options.ts";

export interface SecurityOptions {
  appArmor?: string;
  /** A profile as JSON, `builtin` or `unconfined`. */
  seccomp?: string;
  noNewPrivileges?: boolean;
  writableCgroups?: boolean;
  label?: LabelOptions;
}

function parseSwitch(option: string, value = "true"): boolean {
  if (/^(1|t|true)$/i.test(value)) return true;
  if (/^(0|f|false)$/i.test(value)) return false;
  throw invalid(`invalid --security-opt "${option}": the value must be true or false`);
}

/** Reads `SecurityOpt`. Older clients put a colon between name and value. */
export function parseSecurityOptions(options: readonly string[] | null): SecurityOptions {
  const parsed: SecurityOptions = {};
  for (const option of options ?? []) {
    const [, name, value] = /^([^=:]*)(?:[=:](.*))?$/s.exec(option) ?? [];
    if (name === "no-new-privileges") parsed.noNewPrivileges = parseSwitch(option, value);
    else if (name === "writable-cgroups") parsed.writableCgroups = parseSwitch(option, value);
    else if (name === "apparmor" && value !== undefined) parsed.appArmor = value;
    else if (name === "seccomp" && value !== undefined) parsed.seccomp = value;
    else if (name === "label" && value) parsed.label = { ...parsed.label, ...parseLabelOption(value) };
    else if (option === "disable") parsed.label = { disable: true };
    else throw invalid(`invalid --security-opt: ${JSON.stringify(option.slice(0, 200))}`);
  }
  return parsed;
}
