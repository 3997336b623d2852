import { NEVER } from "#core/api/common";
import type { Health } from "#core/api/container-state";
import type { State } from "./record.ts";

export type ContainerEvent =
  | { type: "started"; pid: number; at: string; byPolicy: boolean; hasHealthCheck: boolean }
  | { type: "startFailed"; exitCode: number; error: string }
  | { type: "exited"; exitCode: number; at: string; oomKilled: boolean; willRestart: boolean; byShutdown?: boolean }
  | { type: "stopRequested" }
  | { type: "adopted"; pid: number; paused: boolean }
  | { type: "briefPauseWanted" }
  | { type: "paused"; briefly?: boolean }
  | { type: "resumed" }
  | { type: "outOfMemory" }
  | { type: "checked"; health: Health }
  | { type: "removalBegan" }
  | { type: "removalFailed"; error: string };

export const NEW_STATE: State = {
  status: "created",
  pid: 0,
  exitCode: 0,
  oomKilled: false,
  error: "",
  startedAt: NEVER,
  finishedAt: NEVER,
  restartCount: 0,
  stoppedByUser: false,
};

/** The state after an event. One that does not apply, such as a late health result, changes nothing. */
export function transition(state: State, event: ContainerEvent): State {
  const { status } = state;
  const hasProcess = status === "running" || status === "paused";
  const isStartable = status === "created" || status === "exited" || status === "restarting";

  switch (event.type) {
    case "started": {
      if (!isStartable) return state;
      const health: Health = { Status: "starting", FailingStreak: 0, Log: state.health?.Log ?? [] };
      return {
        ...NEW_STATE,
        status: "running",
        pid: event.pid,
        startedAt: event.at,
        finishedAt: state.finishedAt,
        restartCount: event.byPolicy ? state.restartCount : 0,
        ...(event.hasHealthCheck && { health }),
      };
    }
    case "startFailed":
      if (!isStartable) return state;
      return {
        ...state,
        status: status === "created" ? "created" : "exited",
        exitCode: event.exitCode,
        error: event.error,
      };
    case "exited":
      if (!hasProcess) return state;
      return {
        ...state,
        ...(state.health && { health: { ...state.health, Status: "unhealthy" } }),
        ...(event.byShutdown && { stoppedByShutdown: true }),
        status: event.willRestart ? "restarting" : "exited",
        pid: 0,
        exitCode: event.exitCode,
        oomKilled: state.oomKilled || event.oomKilled,
        finishedAt: event.at,
        restartCount: state.restartCount + Number(event.willRestart),
      };
    case "stopRequested":
      if (status === "restarting") return { ...state, status: "exited", stoppedByUser: true };
      return hasProcess && !state.stoppedByUser ? { ...state, stoppedByUser: true } : state;
    case "adopted": {
      const found = event.paused ? "paused" : "running";
      return hasProcess && (found !== status || event.pid !== state.pid)
        ? { ...state, status: found, pid: event.pid, pausedBriefly: undefined }
        : state;
    }
    case "briefPauseWanted":
      return status === "running" ? { ...state, pausedBriefly: true } : state;
    case "paused":
      return status === "running" ? { ...state, status: "paused", pausedBriefly: event.briefly || undefined } : state;
    case "resumed":
      return status === "paused" ? { ...state, status: "running", pausedBriefly: undefined } : state;
    case "outOfMemory":
      return hasProcess ? { ...state, oomKilled: true } : state;
    case "checked":
      return hasProcess ? { ...state, health: event.health } : state;
    case "removalBegan":
      return hasProcess ? state : { ...state, status: "removing" };
    case "removalFailed":
      return status === "removing" ? { ...state, status: "dead", error: event.error } : state;
  }
}
