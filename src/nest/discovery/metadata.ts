// Decorators only record what they were given. Discovery checks it, when it can name the class.
import 'reflect-metadata';
import type { POLICIES } from '../../reader/policy-list.js';
import { noteHandler } from './unprovided.js';

export type DecoratorName = 'Handler' | 'On' | 'Timed' | (typeof POLICIES)[number]['name'];

export interface Mark {
  decorator: DecoratorName;
  /** The method that it is on. Undefined on a class. */
  method: string | symbol | undefined;
  options: unknown;
}

const MARKS = Symbol.for('queuereader.marks');

/** `target` is a class, or the prototype that holds `method`. */
export function addMark(target: object, mark: Mark): void {
  // A standard decorator is given its context where one of TypeScript's older kind is given the method's name.
  if (typeof mark.method === 'object') {
    throw new TypeError(
      `@${mark.decorator} on ${String((mark.method as DecoratorContext).name)} was compiled as a standard decorator, ` +
        'which Nest does not support. Set "experimentalDecorators": true and "emitDecoratorMetadata": true in ' +
        'the compilerOptions of tsconfig.json.',
    );
  }
  if (mark.method !== undefined && typeof target === 'function') {
    const where = `${target.name}.${String(mark.method)}`;
    throw new TypeError(
      `${where}: @${mark.decorator} is on a static member. Put it on a class or an instance method.`,
    );
  }
  const prototype = typeof target === 'function' ? (target.prototype as object) : target;
  Reflect.defineMetadata(MARKS, [...ownMarks(prototype), mark], prototype);
  if (mark.decorator === 'Handler') noteHandler(prototype);
}

/** A class has the marks of its ancestors too, except where it has the same decorator in the same place. */
export function marksOf(prototype: object | null): Mark[] {
  if (prototype === null || !Reflect.hasMetadata(MARKS, prototype)) return [];
  const own = ownMarks(prototype);
  const replaced = (mark: Mark): boolean =>
    own.some(({ decorator, method }) => decorator === mark.decorator && method === mark.method);
  return [
    ...own,
    ...marksOf(Object.getPrototypeOf(prototype) as object | null).filter((mark) => !replaced(mark)),
  ];
}

function ownMarks(prototype: object): Mark[] {
  return (Reflect.getOwnMetadata(MARKS, prototype) as Mark[] | undefined) ?? [];
}
