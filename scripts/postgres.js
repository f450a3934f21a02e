// A real PostgreSQL and PgBouncer on loopback, each in a temporary folder.
import { spawn } from 'node:child_process';
import { chownSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort } from './free-port.js';

const DEBIAN_VERSIONS = '/usr/lib/postgresql';
const NOBODY = 65534;
/** Neither program runs as root. */
const USER = process.getuid?.() === 0 ? { uid: NOBODY, gid: NOBODY } : undefined;

/** Debian keeps the server's programs off PATH. Elsewhere, the name is looked up there. */
export function postgresProgram(name) {
  const versions = existsSync(DEBIAN_VERSIONS) ? readdirSync(DEBIAN_VERSIONS).sort((a, b) => b - a) : [];
  return versions.map((version) => join(DEBIAN_VERSIONS, version, 'bin', name)).find(existsSync) ?? name;
}

function childrenOf(pid) {
  const file = `/proc/${pid}/task/${pid}/children`;
  return existsSync(file) ? readFileSync(file, 'utf8').split(' ').filter(Boolean).map(Number) : [];
}

export function postgresLaunchers({ tempFolder, adopt }) {
  function ownFolder() {
    const folder = tempFolder();
    if (USER) chownSync(folder, USER.uid, USER.gid);
    return folder;
  }

  const run = (program, args, cwd) =>
    adopt(
      spawn(program, args, {
        ...USER,
        cwd,
        env: { ...process.env, LC_ALL: 'C' },
        stdio: ['ignore', 'pipe', 'pipe'],
      }),
    );

  /** `settings` are those of postgresql.conf. `start` brings it back on the same port and folder. */
  async function startPostgres(settings = {}) {
    const [folder, port] = [ownFolder(), await freePort()];
    const init = run(
      postgresProgram('initdb'),
      ['-D', folder, '-U', 'postgres', '-A', 'trust', '-E', 'UTF8', '--no-sync'],
      folder,
    );
    if ((await init.ended) !== 0) throw new Error(`initdb failed:\n${init.log}`);
    const all = {
      listen_addresses: '127.0.0.1',
      port,
      unix_socket_directories: '',
      dynamic_shared_memory_type: 'mmap',
      ...settings,
    };
    const args = [
      '-D',
      folder,
      ...Object.entries(all).flatMap(([name, value]) => ['-c', `${name}=${value}`]),
    ];
    const postgres = {
      port,
      tcp: `127.0.0.1:${port}`,
      url: `postgres://postgres@127.0.0.1:${port}/postgres`,
      async start() {
        const child = (postgres.child = run(postgresProgram('postgres'), args, folder));
        const { stop } = child;
        // Its immediate shutdown, which frees its shared memory.
        child.stop = (signal = 'SIGQUIT') => stop(signal);
        await child.waitFor(/ready to accept connections/);
        return postgres;
      },
      stop: (signal) => postgres.child.stop(signal),
      /** As a crash of its container does, it ends the server and every backend. */
      kill() {
        const backends = childrenOf(postgres.child.pid);
        const ended = postgres.child.stop('SIGKILL');
        for (const pid of backends) {
          try {
            process.kill(pid, 'SIGKILL');
          } catch {
            // It has ended by itself.
          }
        }
        return ended;
      },
    };
    return postgres.start();
  }

  /** In transaction mode, in front of the database at `url`. Gives the URL that leads through it. */
  async function startPgBouncer(url) {
    const [folder, port, target] = [ownFolder(), await freePort(), new URL(url)];
    const lines = [
      '[databases]',
      `* = host=127.0.0.1 port=${target.port} user=${target.username}`,
      '[pgbouncer]',
      'listen_addr = 127.0.0.1',
      `listen_port = ${port}`,
      'unix_socket_dir =',
      'auth_type = any',
      'pool_mode = transaction',
      'default_pool_size = 3',
      // Wipes a session after each transaction, so that anything which relies on one fails.
      'server_reset_query_always = 1',
    ];
    writeFileSync(join(folder, 'pgbouncer.ini'), `${lines.join('\n')}\n`);
    await run('pgbouncer', ['pgbouncer.ini'], folder).waitFor(/process up/);
    return Object.assign(target, { port }).href;
  }

  return { startPostgres, startPgBouncer };
}
