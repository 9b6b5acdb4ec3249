// Every operation that changes something: `setup` prepares for it, and `act` is the call that gets interrupted.
import { scratch } from '../support/commands.js';
import { quickRepository } from '../support/restic.js';
import { OWNED, put, writeFiles } from '../support/volumes.js';
import { exportOf, importFrom, POOL } from './world.js';

export function listScenarios(sshd) {
  const [base, hostDirectory] = [scratch(), scratch()];
  const owned = { ...OWNED, overlay: () => ({ base }) };
  const rclone = () => ({
    type: 'sftp',
    path: sshd.directory,
    'sftp-host': sshd.address,
    'sftp-port': String(sshd.port),
    'sftp-user': sshd.user,
    'sftp-key-file': sshd.identityFile,
  });
  const pool = () => ({ pool: POOL, size: '16M' });
  const every = {
    ...owned,
    pool,
    mountpoint: () => ({ mountpoint: hostDirectory }),
    sshfs: () => sshd.options(),
    rclone,
  };
  const scenarios = [];
  const add = (title, kinds, scenario) => {
    for (const kind of kinds) scenarios.push({ title: `${title} (${kind})`, options: every[kind](), ...scenario });
  };

  async function filled({ daemon, options }) {
    await daemon.create('v', options);
    await put(daemon, 'v', { file: '<<one>>' });
  }
  async function held(context) {
    await context.daemon.create('v', context.options);
    context.path = await context.daemon.mount('v');
    writeFiles(context.path, { file: '<<one>>' });
  }
  async function withSnapshot(context) {
    await filled(context);
    await context.admin.snapshot('v', 'snap');
    await put(context.daemon, 'v', { file: '<<two>>' });
  }
  async function trashed(context) {
    await withSnapshot(context);
    await context.daemon.remove('v');
  }
  const call = (route, body) => (context) => context.admin.call(route, { name: 'v', ...body });
  const ownedKinds = Object.keys(owned);

  add('Create', Object.keys(every), { act: ({ daemon, options }) => daemon.create('v', options) });
  add('Mount', Object.keys(every), {
    setup: ({ daemon, options }) => daemon.create('v', options),
    act: ({ daemon }) => daemon.mount('v'),
  });
  add('Unmount', Object.keys(every), { setup: held, act: ({ daemon }) => daemon.unmount('v') });
  add('Remove', ['dir', 'overlay', 'ext4', 'instant'], {
    setup: withSnapshot,
    act: ({ daemon }) => daemon.remove('v'),
  });
  add('Remove', ['pool', 'mountpoint', 'sshfs', 'rclone'], { setup: filled, act: ({ daemon }) => daemon.remove('v') });
  add('snapshot in use', [...ownedKinds, 'pool'], {
    setup: held,
    act: ({ admin }) => admin.snapshot('v', 'snap'),
    repeatMayFail: /has a snapshot named/,
    writersGoOn: true,
  });
  add('snapshot restore', ownedKinds, { setup: withSnapshot, act: ({ admin }) => admin.restore('v', 'snap') });
  add('snapshot rm', ['dir', 'ext4', 'instant', 'btrfs'], {
    setup: withSnapshot,
    act: ({ admin }) => admin.removeSnapshot('v', 'snap'),
    repeatMayFail: /has no snapshot/,
  });
  add('clone', ['dir', 'instant', 'xfs'], {
    setup: withSnapshot,
    act: ({ daemon }) => daemon.create('copy', { from: 'v@snap' }),
  });
  add('clone in use', ['ext4', 'instant'], {
    setup: held,
    act: ({ daemon }) => daemon.create('copy', { from: 'v' }),
    writersGoOn: true,
  });
  add('overlay clone', ['dir'], {
    setup: withSnapshot,
    act: ({ daemon }) => daemon.create('copy', { from: 'v@snap', type: 'overlay' }),
  });
  add('resize', ['ext4', 'pool', 'instant', 'xfs', 'btrfs'], {
    setup: filled,
    act: call('volume.resize', { size: '600M' }),
  });
  add('set', ['dir'], { setup: filled, act: call('volume.set', { options: { mode: '700', snapshot_every: '1d' } }) });
  add('rename', ['dir', 'instant', 'ext4'], {
    setup: withSnapshot,
    act: call('volume.rename', { newName: 'renamed' }),
    repeatMayFail: /no such volume/,
  });
  add('export', ['dir', 'instant', 'ext4'], {
    setup: withSnapshot,
    act: ({ daemon }) => exportOf(daemon, 'v', 'snap'),
  });
  add('import', ['dir', 'instant', 'ext4'], {
    async setup(context) {
      await filled(context);
      context.archive = await exportOf(context.daemon, 'v');
    },
    act: ({ daemon, options, archive }) => importFrom(daemon, 'copy', options, archive),
    repeatMayFail: /a volume of that name exists/,
  });
  const repository = quickRepository();
  const withRepository = (context) => ({ ...context, options: { ...context.options, ...repository.options } });
  add('backup in use', ['dir', 'ext4'], {
    async setup(context) {
      const prepared = withRepository(context);
      await held(prepared);
      context.path = prepared.path;
    },
    act: call('backup.create'),
    writersGoOn: true,
  });
  add('backup restore', ['dir', 'ext4'], {
    async setup(context) {
      await filled(withRepository(context));
      await call('backup.create')(context);
    },
    act: call('backup.restore', { newName: 'copy' }),
    repeatMayFail: /a restore never replaces one/,
  });
  add('trash restore', ['dir', 'instant'], {
    setup: trashed,
    act: call('trash.restore'),
    repeatMayFail: /not in the trash/,
  });
  add('trash empty', ['dir'], { setup: trashed, act: call('trash.empty') });
  return { scenarios, supplied: [hostDirectory, sshd.directory] };
}
