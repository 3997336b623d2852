import { type DocumentedFlag, documentedFlags } from "#core/daemon/settings/flag-reference";

const quoted = (text: string) => `'${text.replaceAll("'", `'\\''`)}'`;
const spellingsOf = ({ name, short }: DocumentedFlag) => [`--${name}`, ...(short ? [`-${short}`] : [])];

function bash(flags: DocumentedFlag[]): string[] {
  const offer = (words: string[]) => `mapfile -t COMPREPLY < <(compgen -W ${quoted(words.join(" "))} -- "$current")`;
  const withChoices = flags.filter(({ choices }) => choices.length > 0);
  const withAnyValue = flags.filter(({ placeholder, choices }) => placeholder && choices.length === 0);
  return [
    "_davitd() {",
    "  local current=$2 previous=$3",
    "  # Bash splits --flag=value into three words.",
    // biome-ignore lint/suspicious/noTemplateCurlyInString: it is the shell that expands this.
    "  [[ $previous != = ]] || previous=${COMP_WORDS[COMP_CWORD - 2]}",
    "  [[ $current != = ]] || current=",
    "  COMPREPLY=()",
    "  case $previous in",
    ...withChoices.map((flag) => `  ${spellingsOf(flag).join("|")}) ${offer(flag.choices)} ;;`),
    `  ${withAnyValue.flatMap(spellingsOf).join("|")}) ;;`,
    `  *) ${offer(flags.map(({ name }) => `--${name}`))} ;;`,
    "  esac",
    "}",
    "complete -o default -F _davitd davitd",
  ];
}

function zsh(flags: DocumentedFlag[]): string[] {
  const specs = flags.flatMap((flag) => {
    const { placeholder, choices } = flag;
    const help = flag.help.replace(/[[\]:\\]/g, "\\$&");
    const value = placeholder && `:value:${choices.length > 0 ? `(${choices.join(" ")})` : "_files"}`;
    return spellingsOf(flag).map((spelling) => {
      const joiner = placeholder && (spelling.startsWith("--") ? "=" : "+");
      return quoted(`${placeholder.endsWith("...") ? "*" : ""}${spelling}${joiner}[${help}]${value}`);
    });
  });
  return ["#compdef davitd", ["_arguments", ...specs].join(" \\\n  ")];
}

function fish(flags: DocumentedFlag[]): string[] {
  return flags.map(({ name, short, placeholder, choices, help }) => {
    const value = choices.length > 0 ? `-x -a ${quoted(choices.join(" "))}` : placeholder && "-r";
    return [`complete -c davitd -l ${name}`, short && `-s ${short}`, value, `-d ${quoted(help)}`]
      .filter(Boolean)
      .join(" ");
  });
}

/** Each shell's completion script, by the path below `share/` at which that shell looks for it. */
export function renderCompletions(): Record<string, string> {
  const flags = documentedFlags().flatMap((group) => group.flags);
  const text = (lines: string[]) => `${lines.join("\n")}\n`;
  return {
    "bash-completion/completions/davitd": text(bash(flags)),
    "zsh/vendor-completions/_davitd": text(zsh(flags)),
    "fish/vendor_completions.d/davitd.fish": text(fish(flags)),
  };
}
