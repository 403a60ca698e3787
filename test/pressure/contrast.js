/* global document, getComputedStyle, NodeFilter, OffscreenCanvas */

/** Runs in the page. Gives how many texts it has looked at, and those whose contrast is below WCAG AA's 4.5. */
export function faintTexts() {
  const canvas = new OffscreenCanvas(1, 1).getContext('2d', { willReadFrequently: true });
  const luminance = (layers) => {
    for (const [colour, opacity] of [['white', 1], ...layers]) {
      Object.assign(canvas, { fillStyle: colour, globalAlpha: opacity }).fillRect(0, 0, 1, 1);
    }
    const linear = (part) => (part <= 0.04045 ? part / 12.92 : ((part + 0.055) / 1.055) ** 2.4);
    const [red, green, blue] = [...canvas.getImageData(0, 0, 1, 1).data].map((byte) => linear(byte / 255));
    return 0.2126 * red + 0.7152 * green + 0.0722 * blue;
  };
  const contrast = (element, pseudo) => {
    const styles = [];
    for (let each = element; each; each = each.parentElement) styles.unshift(getComputedStyle(each));
    const back = styles.map(({ backgroundColor }) => [backgroundColor, 1]);
    const opacity = styles.reduce((all, style) => all * style.opacity, 1);
    const pair = [luminance(back), luminance([...back, [getComputedStyle(element, pseudo).color, opacity]])];
    return (Math.max(...pair) + 0.05) / (Math.min(...pair) + 0.05);
  };

  const texts = [{ text: 'the placeholder', ratio: contrast(document.getElementById('find'), '::placeholder') }];
  const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  while (walker.nextNode()) {
    const { data, parentElement } = walker.currentNode;
    if (data.trim() && parentElement.checkVisibility()) texts.push({ text: data, ratio: contrast(parentElement) });
  }
  return { seen: texts.length, faint: texts.filter(({ ratio }) => ratio < 4.5) };
}
