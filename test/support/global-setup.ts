import { postgresProgram } from '../../scripts/postgres.js';
import { findProgram, installPackages } from './system-packages.js';

/** Each program, and the Debian package that has it. */
const PACKAGES = {
  'redis-server': 'redis-server',
  nutcracker: 'nutcracker',
  promtool: 'prometheus',
  openssl: 'openssl',
  chromium: 'chromium',
  nginx: 'nginx',
  pgbouncer: 'pgbouncer',
};

export async function setup() {
  // Debian puts nutcracker, nginx and pgbouncer there, which only root has on its path.
  process.env.PATH += ':/usr/sbin';
  const missing = Object.keys(PACKAGES).filter((program) => !findProgram(program));
  const hasPostgres = findProgram(postgresProgram('initdb'));
  await installPackages([
    ...missing.map((program) => PACKAGES[program]),
    ...(hasPostgres ? [] : ['postgresql']),
  ]);
}
