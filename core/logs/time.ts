/** Of `2026-01-02T03:04:05.000000006Z`. With a fixed width, times sort as text. */
export const TIME_LENGTH = 30;

const LAST_TIME = 253_402_300_799_999_999_999n;

/** Nanoseconds since the epoch as RFC 3339. Times outside the years 1970 to 9999 become the nearest inside. */
export function formatTime(time: bigint): string {
  const bounded = time < 0n ? 0n : time > LAST_TIME ? LAST_TIME : time;
  const seconds = new Date(Number(bounded / 1_000_000n)).toISOString().slice(0, 20);
  return `${seconds}${`${bounded % 1_000_000_000n}`.padStart(9, "0")}Z`;
}
