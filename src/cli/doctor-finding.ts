import { withDeadline } from '../common/deadline.js';
import { ignoring } from '../common/errors.js';
import { findTool } from '../linux/tools.js';

export interface Finding {
  /** "daemon", a backend such as "loop xfs", an engine, or "volume NAME". */
  name: string;
  /** A warning is about something that this host may not need. */
  status: 'ok' | 'warning' | 'failed';
  /** What was seen. For a failure or a warning: "cause; cure". */
  detail: string;
}

/** A doctor is called when something is stuck, so it waits for nothing for ever. */
export function inTime<T>(socket: string, ask: (signal: AbortSignal) => Promise<T>): Promise<T> {
  return withDeadline({ what: `an answer from ${socket}`, ms: 15_000, hint: 'see the log of what listens there' }, ask);
}

export async function isInstalled(program: string): Promise<boolean> {
  return (await findTool({ program, package: program }).catch(ignoring('UNSUPPORTED'))) !== undefined;
}
