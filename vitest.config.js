import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';

if (process.getuid() !== 0) throw new Error('The tests mount filesystems, so they need root: run "sudo npm test".');

// Vitest forks process.execPath once for each test file. The wrapper gives each fork a private host.
process.env.TEST_NODE ??= process.execPath;
process.execPath = fileURLToPath(new URL('test/support/private-host.sh', import.meta.url));

// "npm run test:hosts" runs these, inside its Debian 13 tree. To run one here, set TEST_HOSTS=1.
const SLOW = [
  'test/hosts/**',
  'test/backups/{schedule,stores}.test.js',
  'test/engines/{docker-restart,plugin-*,remap}.test.js',
  'test/package/install.test.js',
  'test/runtime/managed-plugin.test.js',
];

/** Vitest starts with the largest files. These are small and take long, so the other workers would wait for them. */
class LongestFirst extends BaseSequencer {
  async sort(files) {
    const isLong = ({ moduleId }) => /\/(kills|power-cuts|exact-copies|upgrade|conformance)\.test/.test(moduleId);
    return (await super.sort(files)).sort((one, other) => isLong(other) - isLong(one));
  }
}

export default defineConfig({
  test: {
    include: ['test/**/*.test.js'],
    exclude: process.env.TEST_HOSTS ? [] : SLOW,
    sequence: { sequencer: LongestFirst },
    pool: 'forks',
    maxWorkers: 3,
    globalSetup: 'test/support/global-setup.js',
    setupFiles: 'test/support/leak-check.js',
    testTimeout: 120_000,
    hookTimeout: 180_000,
    expect: { poll: { timeout: 20_000, interval: 50 } },
  },
});
