import { Lexer, type Token, type Tokens } from 'marked';
import { type ComponentChildren, h, type VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { slug } from '../format.js';
import { Heading, Trouble } from '../parts/layout.js';
import { call } from '../server.js';

/** The package's docs/runbook.md. It becomes elements and text, and never HTML. */
export function RunbookPage(): VNode {
  const [read, setRead] = useState<{ tokens?: Token[]; error?: string }>({});
  useEffect(() => {
    call<{ markdown: string }>('GET', 'ui/runbook').then(
      ({ markdown }) => setRead({ tokens: Lexer.lex(markdown) }),
      (error: Error) => setRead({ error: error.message }),
    );
  }, []);
  const { hash } = location;
  useEffect(() => document.getElementById(hash.slice(1))?.scrollIntoView(), [read, hash]);
  return (
    <>
      <Heading title="Runbook" />
      <Trouble of={read} />
      {read.tokens && <article class="card runbook">{draw(read.tokens)}</article>}
    </>
  );
}

function draw(tokens: Token[] = []): ComponentChildren {
  return tokens.map((token) => drawOne(token));
}

function drawOne(token: Token): ComponentChildren {
  const children = 'tokens' in token && token.tokens ? draw(token.tokens) : undefined;
  switch (token.type) {
    case 'heading': {
      const { depth, text } = token as Tokens.Heading;
      return depth > 1 && h(`h${depth}`, { id: slug(text) }, children);
    }
    case 'paragraph':
      return <p>{children}</p>;
    case 'strong':
    case 'em':
      return h(token.type, null, children);
    case 'code':
      return <pre tabIndex={0}>{(token as Tokens.Code).text}</pre>;
    case 'codespan':
      return <code>{token.raw.slice(1, -1)}</code>;
    case 'link': {
      const { href } = token as Tokens.Link;
      // The manual's other pages are not served here.
      return href.startsWith('#') ? (
        <a href={`runbook${href}`}>{children}</a>
      ) : (
        <>
          {children} (docs/{href.split('#')[0]})
        </>
      );
    }
    case 'list': {
      const { ordered, items } = token as Tokens.List;
      return h(
        ordered ? 'ol' : 'ul',
        null,
        items.map((item) => <li>{draw(item.tokens)}</li>),
      );
    }
    case 'table':
      return (
        <dl>
          {(token as Tokens.Table).rows.map(([term, ...cells]) => [
            <dt>{draw(term?.tokens)}</dt>,
            cells.map((cell) => <dd>{draw(cell.tokens)}</dd>),
          ])}
        </dl>
      );
    default:
      return children ?? token.raw;
  }
}
