// What tools do to an exported body without a word, and how the letter's other fields give it away.
import { isUtf8 } from 'node:buffer';

/** What an export says of the body as it was. A person may have mended the body since. */
interface Exported {
  body: string;
  size?: number;
  longNumbers?: string[];
}

/** The characters of the bytes 128 to 255, in the code pages by which Windows PowerShell reads a program's output. */
const CODE_PAGES = [
  // 437, US
  'ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜ¢£¥₧ƒáíóúñÑªº¿⌐¬½¼¡«»░▒▓│┤╡╢╖╕╣║╗╝╜╛┐' +
    '└┴┬├─┼╞╟╚╔╩╦╠═╬╧╨╤╥╙╘╒╓╫╪┘┌█▄▌▐▀αßΓπΣσµτΦΘΩδ∞φε∩≡±≥≤⌠⌡÷≈°∙·√ⁿ²■\u00a0',
  // 850, Western Europe
  'ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜø£Ø×ƒáíóúñÑªº¿®¬½¼¡«»░▒▓│┤ÁÂÀ©╣║╗╝¢¥┐' +
    '└┴┬├─┼ãÃ╚╔╩╦╠═╬¤ðÐÊËÈıÍÎÏ┘┌█▄¦Ì▀ÓßÔÒõÕµþÞÚÛÙýÝ¯´\u00ad±‗¾¶§÷¸°¨·¹³²■\u00a0',
  // 852, Central Europe
  'ÇüéâäůćçłëŐőîŹÄĆÉĹĺôöĽľŚśÖÜŤťŁ×čáíóúĄąŽžĘę¬źČş«»░▒▓│┤ÁÂĚŞ╣║╗╝Żż┐' +
    '└┴┬├─┼Ăă╚╔╩╦╠═╬¤đĐĎËďŇÍÎě┘┌█▄ŢŮ▀ÓßÔŃńňŠšŔÚŕŰýÝţ´\u00ad˝˛ˇ˘§÷¸°¨˙űŘř■\u00a0',
  // 866, Cyrillic
  'АБВГДЕЖЗИЙКЛМНОПРСТУФХЦЧШЩЪЫЬЭЮЯабвгдежзийклмноп░▒▓│┤╡╢╖╕╣║╗╝╜╛┐' +
    '└┴┬├─┼╞╟╚╔╩╦╠═╬╧╨╤╥╙╘╒╓╫╪┘┌█▄▌▐▀рстуфхцчшщъыьэюяЁёЄєЇїЎў°∙·√№¤■\u00a0',
  // 1252, Western Windows
  '€\u0081‚ƒ„…†‡ˆ‰Š‹Œ\u008dŽ\u008f\u0090‘’“”•–—˜™š›œ\u009džŸ\u00a0¡¢£¤¥¦§¨©ª«¬\u00ad®¯°±²³´µ¶·¸¹º»¼½¾¿' +
    'ÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÐÑÒÓÔÕÖ×ØÙÚÛÜÝÞßàáâãäåæçèéêëìíîïðñòóôõö÷øùúûüýþÿ',
];
const NON_ASCII = /[\u0080-\uffff]/g;
/** A double keeps 15 digits for certain. One that opens a string is text, which no tool rounds. */
const LONG_NUMBER = /(?<![\w".+-])-?\d[\d.]{15,}(?:[eE][+-]?\d+)?(?![\w"])/g;
const ANY_NUMBER = /-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?/g;
const MAX_SHOWN = 40;
const ROUNDING_FIX = 'jq 1.6 and JavaScript round long numbers. Mend the body as text, with the "sub" of jq';

/** The numbers in a body that a tool might round. */
export function longNumbersIn(body: string): string[] | undefined {
  const found = body.match(LONG_NUMBER);
  return found ? [...new Set(found)] : undefined;
}

/** The body as it was meant, or what has happened to it. A fault reads on from the letter's place. */
export function undoDamage(letter: Exported): { body: string } | { fault: string } {
  const { size } = letter;
  let { body } = letter;
  const resized = size !== undefined && size !== Buffer.byteLength(body);
  if (resized) {
    const originals = readingsBeforeCodePage(body);
    // Some tools on macOS split each accent from its letter, and text copied from a web page has no-break spaces.
    const readings = [...originals, body.normalize('NFC'), body.replaceAll('\u00a0', ' ')];
    const fitting = readings.filter((text) => Buffer.byteLength(text) === size);
    if (fitting.length === 1) body = fitting[0]!;
    else if (originals.length > 0 || body.includes('\ufffd')) {
      const fix = 'Export it again, and give jq -a. If the body is as you want it, remove "size".';
      return {
        fault: `has a "body" that looks garbled by a wrong encoding, as PowerShell's ">" does. ${fix}`,
      };
    }
  }
  const fault = findRounded(body, letter.longNumbers, resized && body === letter.body);
  return fault === undefined ? { body } : { fault };
}

/** What the text was, if it is UTF-8 that was read in one of the code pages. Real text is almost never that. */
function readingsBeforeCodePage(text: string): string[] {
  if (text.search(NON_ASCII) < 0) return [];
  const readings = CODE_PAGES.flatMap((page) => {
    // No UTF-8 has the byte 255, which so stands for a character that the page lacks.
    const byteOf = (character: string): string => String.fromCharCode(128 + (page.indexOf(character) & 127));
    const bytes = Buffer.from(text.replace(NON_ASCII, byteOf), 'latin1');
    return isUtf8(bytes) ? bytes.toString() : [];
  });
  return [...new Set(readings)];
}

function findRounded(body: string, longNumbers: string[] | undefined, mended: boolean): string | undefined {
  if (longNumbers === undefined) {
    // Earlier releases listed no numbers. A whole number that is just what a double prints is seldom a real id.
    const suspect = mended
      ? longNumbersIn(body)?.find((one) => /^-?\d{17,}00$/.test(one) && isRounded(one))
      : undefined;
    return suspect && `has ${suspect}, which looks rounded. ${ROUNDING_FIX}. If it is right, remove "size".`;
  }
  const present = new Set(body.match(ANY_NUMBER));
  const rounded = new Map([...present].filter(isRounded).map((one) => [Number(one), one]));
  for (const original of longNumbers) {
    const now = rounded.get(Number(original));
    if (present.has(original) || now === undefined || digitsOf(now) === digitsOf(original)) continue;
    const change = `has ${now} where the original had ${original.slice(0, MAX_SHOWN)}`;
    return `${change}. ${ROUNDING_FIX}. If the change is meant, remove "longNumbers" and "size".`;
  }
  return undefined;
}

/** Whether it is written as a double is: with the fewest digits that tell it, or with 17. */
function isRounded(number: string): boolean {
  const double = Number(number);
  return [String(double), double.toPrecision(17)].some((text) => digitsOf(text) === digitsOf(number));
}

/** The significant digits. */
function digitsOf(number: string): string {
  const digits = number.replace(/[eE].*|\D/g, '');
  let end = digits.length;
  while (digits[end - 1] === '0') end--;
  return digits.slice(0, end).replace(/^0+/, '');
}
