import type { ContainerPort } from "../ports/requests.ts";

export interface LinkedContainer {
  /** Such as `/web/db`. */
  linkName: string;
  alias: string;
  address: string;
  /** In order. */
  ports: readonly ContainerPort[];
  env: readonly string[];
}

/** The variables through which a legacy link tells a container about its target. */
export function linkVariables({ linkName, alias, address, ports, env }: LinkedContainer): string[] {
  const urlOf = ({ protocol, port }: ContainerPort) => `${protocol}://${address}:${port}`;
  const nameOf = ({ protocol, port }: ContainerPort) => `PORT_${port}_${protocol.toUpperCase()}`;
  const main = ports.find(({ protocol }) => protocol === "tcp") ?? ports[0];
  const variables = [
    ...(main ? [`PORT=${urlOf(main)}`] : []),
    ...ports.flatMap((each) => {
      const name = nameOf(each);
      return [
        `${name}=${urlOf(each)}`,
        `${name}_ADDR=${address}`,
        `${name}_PORT=${each.port}`,
        `${name}_PROTO=${each.protocol}`,
      ];
    }),
    ...runsOf(ports).flatMap(([first, last]) => {
      const name = nameOf(first);
      const ends = [`${name}_PORT_START=${first.port}`, `${name}_PORT_END=${last.port}`];
      return [`${name}_START=${urlOf(first)}`, `${name}_END=${urlOf(last)}`, ...ends];
    }),
    `NAME=${linkName}`,
    ...env.filter((entry) => entry.includes("=") && !/^(HOME|PATH)=/.test(entry)).map((entry) => `ENV_${entry}`),
  ];
  const prefix = alias.toUpperCase().replaceAll("-", "_");
  return variables.map((variable) => `${prefix}_${variable}`);
}

/** The first and last of each run of two or more consecutive ports. */
function runsOf(ports: readonly ContainerPort[]): [ContainerPort, ContainerPort][] {
  const runs: [ContainerPort, ContainerPort][] = [];
  for (const each of ports.toSorted((a, b) => a.protocol.localeCompare(b.protocol))) {
    const run = runs.at(-1);
    if (run?.[1].protocol === each.protocol && run[1].port + 1 === each.port) run[1] = each;
    else runs.push([each, each]);
  }
  return runs.filter(([first, last]) => first !== last);
}
