import { formatSize } from '../common/units.js';
import type { Progress } from '../linux/tree/run.js';
import { count } from './output.js';

const TERMINAL_MS = 500;
const LOG_MS = 5000;
const CLEAR_LINE = '\r\x1b[K';

/** Reports on stderr while `work` runs: one line that changes on a terminal, a new one every few seconds elsewhere. */
export async function showProgress<T>(
  label: string,
  soFar: () => Promise<Progress | undefined> | Progress,
  work: () => Promise<T>,
): Promise<T> {
  const { stderr } = process;
  const start = performance.now();
  let running = true;
  const report = async (): Promise<void> => {
    const progress = await soFar();
    if (!running || !progress) return;
    const { bytes, files } = progress;
    const seconds = (performance.now() - start) / 1000;
    const line = `${label}: ${files > 0 ? `${count(files, 'file')}, ` : ''}${formatSize(bytes)} in ${seconds.toFixed(0)} s, ${formatSize(Math.round(bytes / seconds))}/s`;
    stderr.write(stderr.isTTY ? CLEAR_LINE + line : `${line}\n`);
  };
  const timer = setInterval(() => void report().catch(() => undefined), stderr.isTTY ? TERMINAL_MS : LOG_MS);
  try {
    return await work();
  } finally {
    running = false;
    clearInterval(timer);
    if (stderr.isTTY && performance.now() - start >= TERMINAL_MS) stderr.write(CLEAR_LINE);
  }
}
