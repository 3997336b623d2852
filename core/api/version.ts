import { invalid } from "#core/lib/errors";

export const OLDEST_API = "1.24";
export const NEWEST_API = "1.51";
/** The Docker release whose behaviour we match. Clients gate features on it. */
export const DOCKER_RELEASE = "28.5.2";

const rank = (version: string) => {
  const [major = 0, minor = 0] = version.split(".").map(Number);
  return major * 1e6 + minor;
};

/** The API version that a request asked for. */
export class ApiVersion {
  readonly text: string;

  constructor(text = NEWEST_API) {
    if (rank(text) > rank(NEWEST_API)) {
      throw invalid(`client version ${text} is too new. Maximum supported API version is ${NEWEST_API}`);
    }
    if (rank(text) < rank(OLDEST_API)) {
      throw invalid(
        `client version ${text} is too old. Minimum supported API version is ${OLDEST_API}, please upgrade your client to a newer version`,
      );
    }
    this.text = text;
  }

  before(version: `1.${number}`): boolean {
    return rank(this.text) < rank(version);
  }
}
