/** As `Promise.all`, but a failure is reported only once every step has ended, so that cleaning up races with none. */
export async function allEnded(steps: Promise<unknown>[]): Promise<void> {
  await Promise.allSettled(steps);
  await Promise.all(steps);
}
