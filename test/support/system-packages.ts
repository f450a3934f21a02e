import { execFileSync, spawnSync } from 'node:child_process';
import { createInterface } from 'node:readline/promises';

/** The full path of a program on PATH, if it is there. */
export function findProgram(name) {
  return spawnSync('sh', ['-c', 'command -v "$0"', name], { encoding: 'utf8' }).stdout.trim() || undefined;
}

async function agrees(question) {
  if (!process.stdin.isTTY) return false;
  const terminal = createInterface({ input: process.stdin, output: process.stdout });
  const answer = await terminal.question(`${question} [y/N] `);
  terminal.close();
  return /^y/i.test(answer.trim());
}

/** Installs Debian packages: at once as root, else after asking. Throws with the line to run otherwise. */
export async function installPackages(packages) {
  if (packages.length === 0) return;
  const need = `The tests need ${packages.join(' and ')}.`;
  if (!findProgram('apt-get')) {
    throw new Error(`${need} Install them with your package manager, so that they are on PATH.`);
  }
  const isRoot = process.getuid?.() === 0;
  const install = `apt-get install -y --no-install-recommends ${packages.join(' ')}`;
  const line = isRoot
    ? `apt-get update -qq && DEBIAN_FRONTEND=noninteractive ${install} -qq`
    : `sudo apt-get update && sudo ${install}`;
  if (isRoot) console.log(`${need} Installing Debian's packages.`);
  else if (!(await agrees(`${need} Run "${line}"?`))) throw new Error(`${need} Run:\n\n  ${line}\n`);
  execFileSync('sh', ['-c', line], { stdio: 'inherit' });
}
