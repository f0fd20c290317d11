/** How many of a terminal's columns a text takes, once it has been escaped. */

/** Unicode's wide and fullwidth blocks, for which a regular expression has no property. */
const EAST_ASIAN =
  /^[\u1100-\u115f\u2e80-\u303e\u3041-\ua4cf\ua960-\ua97f\uac00-\ud7a3\uf900-\ufaff\ufe10-\ufe19\ufe30-\ufe6f\uff01-\uff60\uffe0-\uffe6\u{16fe0}-\u{1b2ff}\u{1f200}-\u{1f2ff}\u{20000}-\u{3fffd}]/u;
const EMOJI = /^\p{Emoji_Presentation}/u;
const COMBINING = /[\p{Mn}\p{Me}]/gu;

const segmenter = new Intl.Segmenter();

export function widthOf(text: string): number {
  if (/^[ -~]*$/.test(text)) return text.length;
  let width = 0;
  for (const { segment } of segmenter.segment(text)) {
    const isWide = EAST_ASIAN.test(segment) || EMOJI.test(segment);
    width += isWide ? 2 : [...segment.replace(COMBINING, "")].length;
  }
  return width;
}
