import type { InputHTMLAttributes, VNode } from 'preact';
import { LABELS } from '../../labels.js';

type InputProps = Pick<
  InputHTMLAttributes,
  'defaultValue' | 'placeholder' | 'required' | 'maxLength' | 'inputMode' | 'min' | 'pattern' | 'title'
> & { list?: string; type?: 'number' };

/** A labelled input of a dialog. */
export function Field({ name, ...input }: InputProps & { name: keyof typeof LABELS }): VNode {
  return (
    <label>
      {LABELS[name]}
      <input name={name} autocomplete="off" {...input} />
    </label>
  );
}

export function ReasonField({ value }: { value?: string }): VNode {
  return <Field name="reason" maxLength={500} placeholder="For whoever looks next" defaultValue={value} />;
}

/** `endless` says what an empty field means. */
export function DurationField({ endless, value }: { endless: string; value?: string }): VNode {
  return (
    <>
      <Field
        name="duration"
        list="durations"
        placeholder={`${endless}. Or 10m, 1h30m…`}
        defaultValue={value}
      />
      <datalist id="durations">
        {['10m', '1h', '4h', '24h'].map((each) => (
          <option value={each} />
        ))}
      </datalist>
    </>
  );
}

/** Without spaces, and undefined if nothing was typed. */
export function typed(text: string | undefined): string | undefined {
  return text?.replaceAll(' ', '') || undefined;
}
