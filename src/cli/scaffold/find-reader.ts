// Finds a reader that is already declared. Names that only the running program knows are left to its start.
import type TypeScript from 'typescript';
import type { Names } from './names.js';
import type { Sources } from './sources.js';
import { callsOf, exportedName } from './syntax.js';

/** Constants may refer to each other in a circle. */
const MAX_STEPS = 16;

type Node = TypeScript.Node;

/** The file that has a reader of this topic and channel, if any. */
export function findReader(sources: Sources, { topic, channel }: Names): string | undefined {
  const { ts } = sources;
  const constants = new Constants(sources);
  const reads = ({ arguments: [options] }: TypeScript.CallExpression): boolean => {
    const text = (key: string): string | undefined => {
      const value = constants.follow(constants.member(options, key));
      return value && ts.isStringLiteralLike(value) ? value.text : undefined;
    };
    return text('channel') === channel && text('topic') === topic;
  };
  return sources.paths.find((path) => callsOf(ts, sources.file(path), /^Handler$/).some(reads));
}

class Constants {
  constructor(private readonly sources: Sources) {}

  /** What an expression stands for, through constants, enums and casts. A typed topic stands for its name. */
  follow(node: Node | undefined, steps = 0): Node | undefined {
    const { ts } = this.sources;
    if (!node || steps > MAX_STEPS) return undefined;
    const on = (next: Node | undefined): Node | undefined => this.follow(next, steps + 1);
    if (ts.isAsExpression(node) || ts.isSatisfiesExpression(node) || ts.isParenthesizedExpression(node)) {
      return on(node.expression);
    }
    if (ts.isCallExpression(node) && exportedName(ts, node.expression) === 'defineTopic')
      return on(node.arguments[0]);
    if (ts.isPropertyAccessExpression(node))
      return on(this.member(node.expression, node.name.text, steps + 1));
    return ts.isIdentifier(node) ? on(this.declared(node)) : node;
  }

  member(holder: Node | undefined, key: string, steps = 0): Node | undefined {
    const { ts } = this.sources;
    const object = this.follow(holder, steps);
    const isKey = ({ name }: { name: Node }): boolean => name.getText().replace(/['"]/g, '') === key;
    if (object && ts.isEnumDeclaration(object)) return object.members.find(isKey)?.initializer;
    if (!object || !ts.isObjectLiteralExpression(object)) return undefined;
    const values = object.properties.map((property) => {
      if (ts.isSpreadAssignment(property)) return this.member(property.expression, key, steps + 4);
      if (!isKey(property)) return undefined;
      return ts.isPropertyAssignment(property) ? property.initializer : property.name;
    });
    return values.findLast(Boolean);
  }

  /** In its own file, or else the only one of that name in what that file loads, or else in the project. */
  private declared(identifier: TypeScript.Identifier): Node | undefined {
    const { sources } = this;
    const file = identifier.getSourceFile();
    const name = exportedName(sources.ts, identifier);
    const among = (paths: Iterable<string>): Node[] =>
      [...paths].flatMap((path) => this.named(sources.file(path), name));
    const [own] = this.named(file, identifier.text);
    if (own) return own;
    const loaded = among(sources.loadedBy(file.fileName));
    const found = loaded.length > 0 ? loaded : among(sources.paths);
    return found.length === 1 ? found[0] : undefined;
  }

  private named(file: TypeScript.SourceFile, name: string | undefined): Node[] {
    const { ts } = this.sources;
    return file.statements.flatMap((statement): Node[] => {
      if (ts.isEnumDeclaration(statement)) return statement.name.text === name ? [statement] : [];
      if (!ts.isVariableStatement(statement)) return [];
      return statement.declarationList.declarations.flatMap(
        (each) => (each.name.getText() === name && each.initializer) || [],
      );
    });
  }
}
