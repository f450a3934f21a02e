import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { number, slug } from '../format.js';
import { useParams } from '../navigation.js';
import { Empty } from './layout.js';

const CONTROLS_FROM_ROWS = 8;

export interface ListOptions<Row> {
  title: string;
  rows: Row[];
  /** What a search looks in. */
  textOf: (row: Row) => string;
  /** By the name that the person chooses. */
  orders: Record<string, (a: Row, b: Row) => number>;
  /** The name of the order that `rows` come in. */
  usualOrder?: string;
  pageRows?: number;
}

export interface ListView<Row> {
  shown: Row[];
  order: string | undefined;
  setOrder: (order: string | undefined) => void;
  controls: VNode | false;
  more: VNode | false;
}

/** Searches, orders and pages a list. The search and the order are in the URL, under the list's title. */
export function useListView<Row>({
  title,
  rows,
  textOf,
  orders,
  usualOrder = 'Usual order',
  pageRows = 100,
}: ListOptions<Row>): ListView<Row> {
  const [params, setParams] = useParams();
  const [limit, setLimit] = useState(pageRows);
  const [searchKey, orderKey] = [slug(title), `${slug(title)}-by`];
  const search = params.get(searchKey) ?? '';
  const order = Object.keys(orders).find((name) => name === params.get(orderKey));
  const setOrder = (name: string | undefined): void => setParams({ [orderKey]: name }, 'replace');

  const words = search.toLowerCase().split(/\s+/).filter(Boolean);
  const found = rows.filter((row) => {
    const text = words.length > 0 ? textOf(row).toLowerCase() : '';
    return words.every((word) => text.includes(word));
  });
  if (order) found.sort(orders[order]);

  const controls = (rows.length >= CONTROLS_FROM_ROWS || search !== '') && (
    <>
      <input
        type="search"
        placeholder="Search"
        aria-label={`Search ${title}`}
        value={search}
        onInput={(event) => setParams({ [searchKey]: event.currentTarget.value }, 'replace')}
      />
      <select
        aria-label={`Order of ${title}`}
        value={order ?? ''}
        onChange={(event) => setOrder(event.currentTarget.value)}
      >
        <option value="">{usualOrder}</option>
        {Object.keys(orders).map((name) => (
          <option value={name}>By {name}</option>
        ))}
      </select>
    </>
  );
  const more = found.length > limit && (
    <Empty>
      <button onClick={() => setLimit(limit * 3)}>Show more of {number(found.length)}</button>
    </Empty>
  );
  return { shown: found.slice(0, limit), order, setOrder, controls, more };
}

export function byText<Row>(textOf: (row: Row) => string): (a: Row, b: Row) => number {
  const collator = new Intl.Collator('en', { numeric: true });
  return (a, b) => collator.compare(textOf(a), textOf(b));
}

/** The largest first. */
export function byCount<Row>(countOf: (row: Row) => number | undefined): (a: Row, b: Row) => number {
  return (a, b) => (countOf(b) ?? -1) - (countOf(a) ?? -1);
}
