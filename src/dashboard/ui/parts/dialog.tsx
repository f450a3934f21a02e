import type { ComponentChildren, VNode } from 'preact';
import { useEffect, useLayoutEffect, useRef, useState } from 'preact/hooks';
import { Conflict, refresh, type Answer } from '../server.js';
import { Banner, type Level } from './layout.js';

const TOAST_MS = 6000;

/** What to say once a change is made, with the server's warning, if any. */
export type Done = Answer<{ done: string }>;

export interface Question {
  title: string;
  /** Text and form fields. */
  body: ComponentChildren;
  confirm: string;
  danger?: boolean;
  /** The focus starts on Cancel, so that a stray Enter discards nothing. */
  irreversible?: boolean;
  run: (fields: Record<string, string>) => Promise<Done>;
  /** Gives the same question about things as they are now. */
  renew?: () => Promise<Question>;
}

interface Toast {
  level: Level;
  text: string;
}

let show: { question: (question: Question) => void; toast: (toast: Toast) => void };

/** Asks first. A failure is shown in the dialog, which keeps what was typed. */
export function ask(question: Question): void {
  show.question(question);
}

/** Asks about what `prepare` finds. If that changes before the answer, the dialog says so and shows the new state. */
export function askAbout(prepare: () => Promise<Question>): void {
  const renew = async (): Promise<Question> => ({ ...(await prepare()), renew });
  renew().then(ask, showError);
}

/** Makes a change that needs no question. */
export function perform(change: Promise<Done>): void {
  change.then(announce, showError);
}

export function showError({ message }: Error): void {
  show.toast({ level: 'stuck', text: message });
  refresh();
}

function announce({ done, message = '' }: Done): void {
  show.toast({
    level: message ? 'notice' : 'fine',
    text: `${done} ${message.replace(/^WARNING: /, 'But ')}`,
  });
  refresh();
}

export function Dialogs(): VNode {
  const [question, setQuestion] = useState<Question>();
  const [toast, setToast] = useState<Toast>();
  // A second click while the first is being prepared must not swap the question that is being read.
  show = { question: (next) => setQuestion((open) => open ?? next), toast: setToast };
  useEffect(() => {
    const timer = toast?.level === 'fine' ? setTimeout(() => setToast(undefined), TOAST_MS) : undefined;
    return () => clearTimeout(timer);
  }, [toast]);
  return (
    <>
      {question && <Dialog question={question} onClose={() => setQuestion(undefined)} />}
      <div role="status">
        {toast && (
          <p class={`toast ${toast.level}`}>
            <span>{toast.text}</span>
            <button class="icon" aria-label="Dismiss" onClick={() => setToast(undefined)}>
              ×
            </button>
          </p>
        )}
      </div>
    </>
  );
}

function Dialog({ question: first, onClose }: { question: Question; onClose: () => void }): VNode {
  const [question, setQuestion] = useState(first);
  const dialog = useRef<HTMLDialogElement>(null);
  const [state, setState] = useState<{ busy?: boolean; error?: string }>({});
  useLayoutEffect(() => dialog.current?.showModal(), []);

  const submit = (form: HTMLFormElement): void => {
    if (state.busy) return;
    setState({ busy: true });
    question.run(Object.fromEntries(new FormData(form)) as Record<string, string>).then(
      (done) => {
        dialog.current?.close();
        announce(done);
      },
      async (error: Error) => {
        if (!dialog.current?.open) return showError(error);
        if (error instanceof Conflict) await question.renew?.().then(setQuestion, () => {});
        setState({ error: error.message });
      },
    );
  };
  return (
    <dialog ref={dialog} aria-labelledby="question" onClose={onClose}>
      <form
        onSubmit={(event) => {
          event.preventDefault();
          submit(event.currentTarget);
        }}
      >
        <h2 id="question">{question.title}</h2>
        {question.body}
        {state.error && <Banner level="stuck">{state.error}</Banner>}
        <div class="actions">
          <button type="button" autofocus={question.irreversible} onClick={() => dialog.current?.close()}>
            {state.busy ? 'Hide' : 'Cancel'}
          </button>
          <button class={question.danger ? 'primary danger' : 'primary'} disabled={state.busy}>
            {state.busy ? 'Working…' : question.confirm}
          </button>
        </div>
      </form>
    </dialog>
  );
}
