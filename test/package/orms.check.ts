// The suite of test/postgres/transactions.test.ts, for the libraries that are too large to install for every test run.
import { execFile } from 'node:child_process';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe } from 'vitest';
import { launchers } from '../../scripts/launchers.js';
import { transactionSuite } from '../postgres/transaction-suite.js';
import { writeFiles } from '../scaffold/projects.js';
import { usePostgres } from '../support/postgres.js';
import { env } from './user.js';

const PACKAGES = ['pg@8', 'typeorm@1', 'prisma@7', '@prisma/client@7', '@prisma/adapter-pg@7'];
const PRISMA_SCHEMA = `
generator client {
  provider = "prisma-client-js"
}
datasource db {
  provider = "postgresql"
}
model Order {
  id Int @id
}`;

const createDatabase = usePostgres();
const cleanUps = [];
let load;

beforeAll(async () => {
  const cwd = launchers((cleanUp) => cleanUps.push(cleanUp)).tempFolder();
  writeFiles(cwd, { 'package.json': '{}', 'prisma/schema.prisma': PRISMA_SCHEMA });
  // Only migrations use Prisma's native engine. Naming a file for it spares the download, and CHECKPOINT_DISABLE a call home.
  const offline = { PRISMA_SCHEMA_ENGINE_BINARY: process.execPath, CHECKPOINT_DISABLE: '1' };
  const run = (program, ...args) =>
    promisify(execFile)(program, args, { cwd, env: { ...process.env, ...env, ...offline } });
  await run('npm', 'install', '--ignore-scripts', ...PACKAGES);
  await run(join(cwd, 'node_modules/.bin/prisma'), 'generate');
  load = createRequire(join(cwd, 'main.js'));
}, 600_000);

afterAll(() => cleanUps.forEach((cleanUp) => cleanUp()));

async function openTypeOrm(url) {
  const source = await new (load('typeorm').DataSource)({ type: 'postgres', url }).initialize();
  const roots = [source, source.manager, source.createQueryRunner()];
  return { source, roots, transaction: (work) => source.transaction(work), close: () => source.destroy() };
}

describe("TypeORM's entity manager", () => transactionSuite(createDatabase, openTypeOrm));

describe("TypeORM's query runner", () => {
  transactionSuite(createDatabase, async (url) => {
    const { source, ...rest } = await openTypeOrm(url);
    return { ...rest, transaction: (work) => source.transaction(({ queryRunner }) => work(queryRunner)) };
  });
});

describe('Prisma', () => {
  transactionSuite(createDatabase, (connectionString) => {
    const adapter = new (load('@prisma/adapter-pg').PrismaPg)({ connectionString });
    const prisma = new (load('@prisma/client').PrismaClient)({ adapter });
    return {
      roots: [prisma, prisma.$extends({})],
      transaction: (work) => prisma.$transaction(work, { maxWait: 30_000, timeout: 30_000 }),
      close: () => prisma.$disconnect(),
    };
  });
});
