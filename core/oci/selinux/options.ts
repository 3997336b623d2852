import { invalid } from "#core/lib/errors";

/** What `--security-opt label=…` asks for. */
export interface LabelOptions {
  disable?: true;
  user?: string;
  role?: string;
  type?: string;
  level?: string;
  filetype?: string;
}

const NAME = /^[\w.-]{1,255}$/;
/** These end up in mount options, so nothing that could end a quoted value may pass. */
const LEVEL = /^[\w.:,-]{1,1024}$/;
const VALUES = { user: NAME, role: NAME, type: NAME, filetype: NAME, level: LEVEL };

const isPart = (name: string): name is keyof typeof VALUES => Object.hasOwn(VALUES, name);

export function parseLabelOption(text: string): LabelOptions {
  if (text === "disable") return { disable: true };
  const [name = "", value = ""] = text.split(/:(.*)/s);
  const quoted = JSON.stringify(text.slice(0, 200));
  if (!isPart(name)) {
    throw invalid(
      `bad label option ${quoted}: expected disable, or user, role, type, level or filetype with ":" and a value`,
    );
  }
  if (!VALUES[name].test(value)) throw invalid(`bad label option ${quoted}: that is not an SELinux ${name}`);
  return { [name]: value };
}
