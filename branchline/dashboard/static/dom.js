// Building and updating the page. Text only ever becomes text nodes, so none of it can be markup.

export const $ = id => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...children.flat(3).filter(child => child || child === 0));
  return element;
}

export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const nothing = text => html("li", { class: "nothing" }, text);
export const nameButton = (action, id) => html("button", { class: "name", "data-do": action, "data-id": id }, id);

// What is unchanged stays in place, or a redraw would swallow a click and lose the focus.
export function show(parent, ...children) {
  const wanted = [...fill(document.createDocumentFragment(), {}, children).childNodes];
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
  wanted.forEach((fresh, index) => {
    const old = parent.childNodes[index];
    if (!old) return parent.append(fresh);
    if (old.isEqualNode(fresh)) return;
    // A button that now means something else must not inherit a press that has begun.
    const same = old.nodeType === Node.ELEMENT_NODE && old.nodeName === fresh.nodeName
      && old.dataset.do === fresh.dataset.do && old.dataset.id === fresh.dataset.id;
    if (!same) return old.replaceWith(fresh);
    for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
    for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
    show(old, [...fresh.childNodes]);
  });
}
