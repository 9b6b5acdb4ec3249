import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

if (process.getuid() !== 0) throw new Error('The tests mount filesystems, so they need root: run "sudo npm test".');

// Vitest forks process.execPath once for each test file. The wrapper gives each fork a private host.
process.env.TEST_NODE ??= process.execPath;
process.execPath = fileURLToPath(new URL('test/support/private-host.sh', import.meta.url));

export default defineConfig({
  test: {
    include: ['test/**/*.test.js'],
    // "npm run test:hosts" runs these, inside its Debian 13 tree.
    exclude: process.env.TEST_HOSTS ? [] : ['test/hosts/**'],
    pool: 'forks',
    maxWorkers: 3,
    globalSetup: 'test/support/global-setup.js',
    setupFiles: 'test/support/leak-check.js',
    testTimeout: 120_000,
    hookTimeout: 180_000,
    expect: { poll: { timeout: 20_000, interval: 50 } },
  },
});
