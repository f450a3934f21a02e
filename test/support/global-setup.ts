import { findProgram, installPackages } from './system-packages.js';

export async function setup() {
  await installPackages(['redis-server', 'openssl'].filter((program) => !findProgram(program)));
}
