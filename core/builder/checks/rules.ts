/** The names are BuildKit's, since `# check=skip=…` lines and CI filters hold them. */
const DESCRIPTIONS = {
  ConsistentInstructionCasing: "Write every instruction in upper case, or every one in lower case",
  CopyIgnoredFile: "A path that .dockerignore leaves out of the context cannot be copied",
  DuplicateStageName: "A name that two stages share can refer to only one of them",
  ExposeInvalidFormat: "An image cannot choose a host's address or port, so EXPOSE drops them",
  ExposeProtoCasing: "Write the protocol of a port in lower case",
  FromAsCasing: "Write FROM and AS in the same case",
  FromPlatformFlagConstDisallowed: "A fixed --platform keeps the stage from being built for any other",
  InvalidBaseImagePlatform: "The base image was made for another platform than the stage is built for",
  InvalidDefaultArgInFrom: "FROM needs a valid image name also when no --build-arg is given",
  InvalidDefinitionDescription: "A comment that describes a stage or an argument begins with its name",
  JSONArgsRecommended: "In the shell form, signals can go to the shell and never reach the program",
  LegacyKeyValueFormat: "Put = between a name and its value, not a space",
  MaintainerDeprecated: "Name the author in the label org.opencontainers.image.authors",
  MultipleInstructionsDisallowed: "Only a stage's last CMD, ENTRYPOINT and HEALTHCHECK take effect",
  NoEmptyContinuation: "Remove a blank line inside an instruction, or make it a comment",
  RedundantTargetPlatform: "A stage is built for $TARGETPLATFORM without being told to",
  ReservedStageName: "The names scratch and context already have a meaning",
  SecretsUsedInArgOrEnv: "Values of ARG and ENV can be read from the image: use RUN --mount=type=secret",
  StageNameCasing: "Write the name of a stage in lower case",
  UndefinedArgInFrom: "FROM sees only the arguments that are declared before the first FROM",
  UndefinedVar: "A variable that no ARG, ENV or base image has set is empty",
  WorkdirRelativePath: "A stage's first WORKDIR starts from wherever the base image left off unless it is absolute",
};

export type Rule = keyof typeof DESCRIPTIONS;

export const isExperimental = (rule: Rule): boolean => rule === "InvalidDefinitionDescription";

export function explain(rule: Rule): { description: string; url?: string } {
  const page = rule.replace(/(?<=.)(?=[A-Z][a-z])/g, "-").toLowerCase();
  const hasPage = rule !== "InvalidBaseImagePlatform";
  return {
    description: DESCRIPTIONS[rule],
    url: hasPage ? `https://docs.docker.com/go/dockerfile/rule/${page}/` : undefined,
  };
}
