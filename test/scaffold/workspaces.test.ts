// `generate handler` in projects as their tools lay them out.
import { existsSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { launch, ROOT, runCli } from '../support/processes.js';
import { createProject, read, writeFiles } from './projects.js';

const moduleOf = (imports = '', head = '', name = 'AppModule') =>
  `import { Module } from '@nestjs/common';\n${head}\n@Module({ imports: [${imports}] })\nexport class ${name} {}\n`;
const mainOf = (path) =>
  `import { NestFactory } from '@nestjs/core';\nimport { AppModule } from '${path}';\nvoid NestFactory.create(AppModule);\n`;
const IMPORT = "import { QueueReaderModule } from 'queuereader';";
const FOR_ROOT = "QueueReaderModule.forRoot({ name: 'mine' })";
const DECORATORS = { experimentalDecorators: true, emitDecoratorMetadata: true };

const generate = (cwd, ...args) => runCli(['generate', 'handler', 'a', '--topic', 't', ...args], { cwd });
const app = (files) =>
  createProject({
    'package.json': '{"name":"shop"}',
    'src/main.ts': mainOf('./app.module'),
    'src/app.module.ts': moduleOf(),
    ...files,
  });

describe('forRoot', () => {
  test.each([
    ['a comment', { 'src/app.module.ts': moduleOf('', `// ${FOR_ROOT}`) }],
    ['a comment, with its import left', { 'src/app.module.ts': moduleOf(`/* ${FOR_ROOT} */`, IMPORT) }],
    ['a string', { 'src/app.module.ts': moduleOf('', `export const help = "${FOR_ROOT}";`) }],
    ['a module that nothing imports', { 'src/old.module.ts': moduleOf(FOR_ROOT, IMPORT, 'Old') }],
  ])('is added if it stands only in %s', async (_, files) => {
    const folder = app(files);
    await generate(folder);
    const text = read(folder, 'src/app.module.ts');
    expect(text).toMatch(/QueueReaderModule\.forRoot\(\{ name: 'shop' \}\).*providers: \[AHandler\]/);
    expect(text.split(IMPORT)).toHaveLength(2);
  });

  test.each([
    [
      'under another name',
      {
        'src/app.module.ts': moduleOf(
          'Q.forRootAsync({})',
          "import { QueueReaderModule as Q } from 'queuereader';",
        ),
      },
    ],
    [
      'in a library that tsconfig.json names',
      {
        'src/app.module.ts': moduleOf('queue', "import { queue } from '@acme/queue';"),
        'libs/queue.ts': `${IMPORT}\nexport const queue = ${FOR_ROOT};`,
        'tsconfig.json': '{ "extends": "./base.json", /* a comment */ }',
        'base.json': '{"compilerOptions":{"paths":{"@acme/queue":["./libs/queue.ts"]}}}',
      },
    ],
  ])('is not added twice if it is called %s', async (_, files) => {
    const folder = app(files);
    await generate(folder);
    expect(read(folder, 'src/app.module.ts')).toContain('providers: [AHandler]');
    expect(read(folder, 'src/app.module.ts')).not.toContain("name: 'shop'");
  });
});

test('the root module is the one that is booted, whatever its name or that of its decorator', async () => {
  const root = moduleOf('Users', "import { Users } from './users';")
    .replace('{ Module }', '{ Module as M }')
    .replace('@Module', '@M');
  const folder = app({
    'src/main.ts': mainOf('./root'),
    'src/root.ts': root,
    'src/users.ts': moduleOf('', '', 'Users'),
  });
  expect((await generate(folder)).stdout).toContain('Registered AHandler in src/root.ts');
});

test('an application that a helper boots is still known by its entry', async () => {
  const folder = app({
    'src/main.ts':
      "import { boot } from './boot';\nimport { AppModule } from './app.module';\nboot(AppModule);",
    'src/boot.ts':
      "import { NestFactory } from '@nestjs/core';\nexport const boot = (root) => NestFactory.create(root);",
    'src/app.module.ts': moduleOf(`Jobs, ${FOR_ROOT}`, `${IMPORT}\nimport { Jobs } from './jobs.module';`),
    'src/jobs.module.ts': moduleOf('', '', 'Jobs'),
  });
  expect((await generate(folder, '--module', 'src/jobs.module.ts')).stdout).not.toContain('will not run');
  expect(read(folder, 'src/jobs.module.ts')).not.toContain('forRoot');
});

test('it says so if the application does not import the module', async () => {
  const folder = app({ 'src/jobs.module.ts': moduleOf('', '', 'Jobs') });
  expect((await generate(folder, '--module', 'src/jobs.module.ts')).stdout).toContain('will not run yet');
});

test.each([
  ["/*\n@Handler({ topic: 't', channel: 'a' })\n*/ class B {}", 0],
  ["@Handler({ /* topic: 't', */ topic: 'u', channel: 'a' }) class B {}", 0],
  ["@Handler({ decode: (b) => { return b; }, topic: `t`, 'channel': 'a' }) class B {}", 1],
  ["import { Topics, shared } from './names'; @Handler({ ...shared, topic: Topics.T }) class B {}", 1],
  ['const a = { ...a }, topic = topic; @Handler({ ...a, topic }) class B {}', 0],
])('beside %j it exits with %i', async (text, code) => {
  const names =
    "export enum Topics { T = 't' }\nconst channel = 'a';\nexport const shared = { channel } as const;";
  const { code: exited, stderr } = await generate(app({ 'src/b.ts': text, 'src/names.ts': names }));
  expect([exited, stderr.includes('already reads t/a')]).toEqual([code, code === 1]);
});

describe('in an Nx workspace', () => {
  const application = (name, marker) => ({
    [`apps/${name}/${marker}`]: JSON.stringify({ name: marker === 'package.json' ? `@acme/${name}` : name }),
    [`apps/${name}/jest.config.ts`]: '',
    [`apps/${name}/tsconfig.json`]: '{"files":[],"references":[{"path":"./tsconfig.app.json"}]}',
    [`apps/${name}/tsconfig.app.json`]: JSON.stringify({ compilerOptions: DECORATORS }),
    [`apps/${name}/src/main.ts`]: mainOf('./app/app.module'),
    [`apps/${name}/src/app/app.module.ts`]: moduleOf(),
  });
  const devDependencies = { jest: '30', '@types/jest': '30', vitest: '4', queuereader: '*', zod: '4' };
  const workspace = (...applications) =>
    createProject(
      Object.assign(
        { 'nx.json': '{}', 'package.json': JSON.stringify({ devDependencies }) },
        ...applications,
      ),
    );

  test.each([
    ['project.json', '.', ['--module', 'apps/api/src/app/app.module.ts']],
    ['project.json', 'apps/api', []],
    ['package.json', '.', ['--project', 'api']],
    ['package.json', 'apps/api/src', []],
  ])('with a %s, in %s with %j', async (marker, cwd, flags) => {
    const root = workspace(application('admin', marker), application('api', marker));
    const { code, stdout } = await generate(join(root, cwd), ...flags);
    expect([code, /Install|Set "/.test(stdout)]).toEqual([0, false]);
    expect(read(root, 'apps/api/src/app/app.module.ts')).toMatch(
      /'\.\/a\/a\.handler';[^]*name: '(acme-)?api'/,
    );
    expect(read(root, 'apps/api/src/app/a/a.handler.spec.ts')).not.toMatch(/vitest|@jest/);
  });

  test('one application is chosen, and of two neither', async () => {
    const root = workspace(application('admin', 'project.json'), application('api', 'project.json'));
    expect((await generate(root)).stderr).toContain('Name one with --project: admin, api.');
    rmSync(join(root, 'apps/admin'), { recursive: true });
    expect((await generate(root)).stdout).toContain('in apps/api/src/app/app.module.ts');
  });
});

test.each([
  ['a package of a workspace', { 'packages/api/package.json': '{}' }, 'packages/api/src'],
  ['a project without src/', {}, 'server'],
])('--module is enough in %s', async (_, files, folder) => {
  const root = createProject({
    'package.json': '{"workspaces":["packages/*"]}',
    [`${folder}/app.module.ts`]: moduleOf(),
    ...files,
  });
  expect((await generate(root, '--module', `${folder}/app.module.ts`)).code).toBe(0);
  expect(existsSync(join(root, folder, 'a/a.handler.ts'))).toBe(true);
});

test('TypeScript 7 needs its companion, or --skip-import', async () => {
  const folder = app();
  rmSync(join(folder, 'node_modules/typescript'));
  writeFiles(folder, { 'node_modules/typescript/package.json': '{"version":"7.0.0"}' });
  expect((await generate(folder)).stderr).toContain('Install @typescript/typescript6');
  expect((await generate(folder, '--skip-import')).code).toBe(0);
  rmSync(join(folder, 'src/a'), { recursive: true });
  rmSync(join(folder, 'node_modules/@typescript'), { force: true });
  writeFiles(folder, { 'node_modules/@typescript/.keep': '' });
  symlinkSync(join(ROOT, 'node_modules/typescript'), join(folder, 'node_modules/@typescript/typescript6'));
  expect((await generate(folder)).stdout).toContain('Registered');
});

const STRICTEST = {
  strict: true,
  exactOptionalPropertyTypes: true,
  noPropertyAccessFromIndexSignature: true,
  noUnusedLocals: true,
  noUnusedParameters: true,
  verbatimModuleSyntax: true,
  declaration: true,
  isolatedDeclarations: true,
};

test.each([
  [
    'the strictest settings, and imports of .ts',
    'module',
    '.ts',
    { ...STRICTEST, module: 'nodenext', rewriteRelativeImportExtensions: true },
  ],
  ['CommonJS without strict', 'commonjs', '', { module: 'commonjs', strict: false, rootDir: '.' }],
])(
  'what it writes compiles under %s, and its test passes where it says',
  async (_, type, extension, settings) => {
    const compilerOptions = {
      ...DECORATORS,
      target: 'es2023',
      types: ['node'],
      skipLibCheck: true,
      rootDir: 'src',
      outDir: 'build',
      ...settings,
    };
    const cwd = app({
      'package.json': JSON.stringify({ type }),
      'tsconfig.json': JSON.stringify({ compilerOptions, include: ['src'] }),
      'src/main.ts': mainOf(`./app.module${extension}`),
    });
    const [, compiled] = /node --test (.*)/.exec((await generate(cwd)).stdout);
    for (const args of [['node_modules/typescript/bin/tsc'], ['--test', compiled]]) {
      const running = launch(process.execPath, args, { cwd });
      expect(await running.exited, running.output).toBe(0);
    }
  },
  180_000,
);
