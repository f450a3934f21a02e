import type { ComponentChildren, VNode } from 'preact';
import { number } from '../format.js';
import { Card, Empty } from './layout.js';
import { byCount, byText, type ListOptions, useListView } from './list-view.js';

/** A column of `count`s is right-aligned, and can be sorted by. A count that is not known is a dash. */
export type Column<Row> = { title: string } & (
  | { count: (row: Row) => number | undefined }
  | { cell: (row: Row) => ComponentChildren; kind?: 'wide' | 'end' | 'extra' }
);

interface Props<Row> extends Pick<ListOptions<Row>, 'title' | 'rows' | 'usualOrder' | 'pageRows'> {
  columns: (Column<Row> | false)[];
  /** Unique. A search looks in it, unless there is a `textOf`. */
  nameOf: (row: Row) => string;
  textOf?: (row: Row) => string;
  empty: ComponentChildren;
  aside?: ComponentChildren;
}

/** On a narrow screen each row becomes a block, with its column titles as labels. */
export function Table<Row>({ nameOf, textOf = nameOf, empty, aside, ...props }: Props<Row>): VNode {
  const { title, rows } = props;
  const columns = props.columns.filter((column) => column !== false);
  const orders = { [columns[0]!.title]: byText(nameOf) };
  for (const column of columns) if ('count' in column) orders[column.title] = byCount(column.count);
  const { shown, order, setOrder, controls, more } = useListView({ ...props, textOf, orders });

  const head = (column: Column<Row>): VNode =>
    'count' in column ? (
      <th class="number" aria-sort={column.title === order ? 'descending' : undefined}>
        <button onClick={() => setOrder(column.title === order ? undefined : column.title)}>
          {column.title}
        </button>
      </th>
    ) : (
      <th class={column.kind}>
        {column.kind === 'end' ? <span class="unseen">{column.title}</span> : column.title}
      </th>
    );
  const cell = (column: Column<Row>, row: Row): VNode => {
    if ('cell' in column) {
      return (
        <td class={column.kind} data-label={column.title}>
          {column.cell(row)}
        </td>
      );
    }
    const count = column.count(row);
    return (
      <td class={`number ${count ? '' : 'zero'}`} data-label={column.title}>
        {count === undefined ? '–' : number(count)}
      </td>
    );
  };

  return (
    <Card
      title={title}
      aside={
        <div class="actions">
          {controls}
          {aside}
        </div>
      }
    >
      {shown.length === 0 ? (
        <Empty>{rows.length === 0 ? empty : 'Nothing matches the search.'}</Empty>
      ) : (
        <div class="scroller">
          <table>
            <thead>
              <tr>{columns.map(head)}</tr>
            </thead>
            <tbody>
              {shown.map((row) => (
                <tr key={nameOf(row)}>{columns.map((column) => cell(column, row))}</tr>
              ))}
            </tbody>
          </table>
        </div>
      )}
      {more}
    </Card>
  );
}
