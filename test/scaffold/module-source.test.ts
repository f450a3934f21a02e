import ts from 'typescript';
import { expect, test } from 'vitest';
import { ModuleSource } from '../../src/cli/scaffold/module-source.js';

const moduleWith = (metadata) =>
  `import { Module } from '@nestjs/common';\n@Module(${metadata})\nclass M {}\n`;

function register(text) {
  const source = new ModuleSource(ts, 'm.ts', text);
  source.addTo('providers', 'H');
  return source.text;
}

test.each([
  ['{}', '{ providers: [H] }'],
  ['{ providers: [] }', '{ providers: [H] }'],
  ['{ providers: [A] }', '{ providers: [A, H] }'],
  ["{ 'providers': [A,] }", "{ 'providers': [A, H,] }"],
  ['{ imports: [X.for({ providers: [A] })] }', '{ imports: [X.for({ providers: [A] })], providers: [H] }'],
  ['{ providers }', '{ providers: [...providers, H] }'],
  ['{ providers: all() }', '{ providers: [...all(), H] }'],
  ['{ providers: [\n  A, // why\n] }', '{ providers: [\n  A, // why\n  H,\n] }'],
  ['{ providers: [\n\tA // why\n] }', '{ providers: [\n\tA, // why\n\tH\n] }'],
])('adds a provider to %j', (before, after) => {
  expect(register(moduleWith(before))).toBe(moduleWith(after));
});

test.each([
  [moduleWith('metadata'), /object written in place/],
  [moduleWith('{ ...shared }'), /from another object/],
  [moduleWith('{}').repeat(2), /has 2 @Module classes/],
])('refuses a module whose providers it cannot be sure of', (text, problem) => {
  expect(() => register(text)).toThrow(problem);
});

test("an import follows the file's quotes, semicolons and line ends", () => {
  const source = new ModuleSource(ts, 'm.ts', 'import a from "a"\r\nimport b from "./b" // b\r\n');
  source.addImport('H', './h');
  source.addImport('Q', 'q');
  expect(source.text).toBe(
    'import a from "a"\r\nimport { Q } from "q"\r\nimport b from "./b" // b\r\nimport { H } from "./h"\r\n',
  );
});
