import { useEffect, useState } from 'preact/hooks';

const BASE = new URL(document.baseURI).pathname;

/** A path under the base. An id such as `clicks/count` makes two segments. */
export function pathTo(section: string, id: string): string {
  const parts = section.endsWith('nodes') ? [id] : id.split('/');
  return [section, ...parts.map(encodeURIComponent)].join('/');
}

export function go(path: string): void {
  history.pushState(null, '', new URL(path, document.baseURI));
  dispatchEvent(new PopStateEvent('popstate'));
  scrollTo(0, 0);
  document.querySelector('main')?.focus({ preventScroll: true });
}

function segments(): string[] {
  const parts = location.pathname.slice(BASE.length).split('/').filter(Boolean);
  try {
    return parts.map(decodeURIComponent);
  } catch {
    return parts;
  }
}

/** The segments of the current path. It also turns plain clicks on links into navigation without a load. */
export function useRoute(): string[] {
  const [route, setRoute] = useState(segments);
  useEffect(() => {
    addEventListener('popstate', () => setRoute(segments()));
    addEventListener('click', (event) => {
      const link = (event.target as Element).closest('a');
      if (!link || event.metaKey || event.ctrlKey || event.shiftKey || event.altKey) return;
      event.preventDefault();
      go(link.href);
    });
  }, []);
  return route;
}

type Params = Record<string, string | undefined>;

/** The URL's query. `set` changes some of it, and adds a step for Back unless it is told to `replace`. */
export function useParams(): [URLSearchParams, set: (changes: Params, how?: 'replace') => void] {
  const [, redraw] = useState(location.search);
  useEffect(() => {
    const listening = new AbortController();
    addEventListener('popstate', () => redraw(location.search), listening);
    return () => listening.abort();
  }, []);
  const set = (changes: Params, how?: 'replace'): void => {
    const url = new URL(location.href);
    for (const [name, value] of Object.entries(changes)) {
      if (value) url.searchParams.set(name, value);
      else url.searchParams.delete(name);
    }
    if (url.href !== location.href) history[how ? 'replaceState' : 'pushState'](null, '', url);
    redraw(location.search);
  };
  return [new URLSearchParams(location.search), set];
}

/** The fields that are not empty. */
export function filled(fields: Params): Record<string, string> {
  return Object.fromEntries(
    Object.entries(fields).filter((field): field is [string, string] => Boolean(field[1])),
  );
}

export function query(fields: Params): string {
  return new URLSearchParams(filled(fields)).toString();
}
