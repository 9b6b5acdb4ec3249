import { callJson } from '#src/client/http.js';
import { withDeadline } from '#src/common/deadline.js';

/** Generous, since a busy host is no reason to fail. The init turns calls away sooner if the daemon keeps ending. */
const START_MS = 120_000;

/** Waits for the daemon's first answer. That the socket exists proves nothing, since the init opens it. */
export async function requireService(socketPath: string): Promise<void> {
  await withDeadline({ what: 'starting the daemon', ms: START_MS }, (signal) =>
    callJson({ socketPath }, '/VolumeDriver.List', {}, { signal }),
  );
}
