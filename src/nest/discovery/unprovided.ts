// The classes that have @Handler and that no application in this process provides. Their messages would wait unread.

/** A module that is loaded later has this long to become part of an application. */
const LATE_MS = 1000;

/** Prototypes. */
const unprovided = new Set<object>();
const watchers = new Set<() => void>();

export function noteHandler(prototype: object): void {
  unprovided.add(prototype);
  for (const watcher of watchers) watcher();
}

/** The classes that it extends count as provided too. */
export function noteProvided(prototype: object | null): void {
  for (; prototype; prototype = Object.getPrototypeOf(prototype) as object | null)
    unprovided.delete(prototype);
}

export function isUnprovided(prototype: unknown): boolean {
  return unprovided.has(prototype as object);
}

export function unprovidedNames(): string[] {
  return Array.from(unprovided, ({ constructor }) => constructor.name);
}

/** Reports each such class once: now, or soon after it is loaded. Gives a function that stops. */
export function watchUnprovided(report: (names: string[]) => void): () => void {
  const reported = new WeakSet<object>();
  let timer: NodeJS.Timeout | undefined;
  const look = (): void => {
    const found = [...unprovided].filter((prototype) => !reported.has(prototype));
    for (const prototype of found) reported.add(prototype);
    if (found.length > 0) report(found.map(({ constructor }) => constructor.name));
  };
  const lookSoon = (): void => {
    clearTimeout(timer);
    timer = setTimeout(look, LATE_MS).unref();
  };
  look();
  watchers.add(lookSoon);
  return () => {
    watchers.delete(lookSoon);
    clearTimeout(timer);
  };
}
