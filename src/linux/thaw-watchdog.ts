// The process behind `whileFrozen`. It freezes descriptor 3 and thaws it when its input closes, or its time is up.
import { syscall } from './addon.js';

const FILESYSTEM = 3;
const LONGEST_TIMER_MS = 2 ** 31 - 1;

// The daemon may be gone already, and that must not stop the thaw.
process.stdout.on('error', () => undefined);
let end: (reason: string) => void;
const ended = new Promise<string>((resolve) => (end = resolve));
process.stdin.on('close', () => end('released')).resume();
for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP']) process.on(signal, () => end('stopped'));

// Writers go on while most of what they wrote is flushed.
await syscall('syncFilesystem', `/proc/self/fd/${FILESYSTEM}`);
await syscall('setFrozen', FILESYSTEM, 'the volume', true);
process.stdout.write('frozen\n');
setTimeout(() => end('overdue'), Math.min(Number(process.argv[2]) * 1000, LONGEST_TIMER_MS));
const reason = await ended;
await syscall('setFrozen', FILESYSTEM, 'the volume', false);
process.stdout.write(`${reason}\n`, () => process.exit(0));
