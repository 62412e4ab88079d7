"use strict";

// Lists each section that has all the words of the query in one passage. conf.py writes PASSAGES.
{
  const query = new URLSearchParams(location.search).get("q") ?? "";
  const words = query.toLowerCase().split(/\s+/).filter(Boolean);
  const element = (tag, properties) => Object.assign(document.createElement(tag), properties);
  const sections = new Map();
  for (const [address, title, text] of words.length ? PASSAGES : []) {
    const lower = text.toLowerCase();
    if (!words.every((word) => lower.includes(word))) continue;
    const place = lower.indexOf(words[0]);
    const earlier = sections.get(address);
    const excerpt = (place > 80 ? "…" : "") + text.slice(Math.max(place - 80, 0), place + 240);
    // A heading is a poor excerpt, and a passage that opens with the word, as a flag's row does, is the best.
    const score = (earlier?.score ?? 0) + (place < 8 ? 5 : 1) + (address.startsWith("flags.html") && address.endsWith(query.trim().replace(/^-*/, "-")) ? 100 : 0);
    const isHeading = earlier && title.endsWith(earlier.excerpt);
    sections.set(address, { address, title, score, excerpt: earlier && !isHeading ? earlier.excerpt : excerpt });
  }
  const list = element("ul", { className: "search" });
  for (const { address, title, excerpt } of [...sections.values()].sort((one, other) => other.score - one.score)) {
    const item = list.appendChild(element("li"));
    item.append(element("a", { href: address, textContent: title }), element("p", { className: "context", textContent: excerpt }));
  }
  const count = element("p", { textContent: `${sections.size || "No"} sections have “${query}”.` });
  document.getElementById("search-results").append(count, list);
  document.querySelectorAll("input[name=q]").forEach((input) => (input.value = query));
}
