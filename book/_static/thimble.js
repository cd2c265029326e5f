// The widgets' labels call the interface of MathJax 2. Ours are plain text, so it can do nothing.
window.addEventListener("DOMContentLoaded", () => {
  if (window.MathJax) window.MathJax.Hub ??= { Queue() {} };
});

// An equation too wide for the page shrinks, as far as it stays legible. Past that it scrolls.
function fitEquations() {
  for (const box of document.querySelectorAll("div.math mjx-container")) {
    const maths = box.querySelector("mjx-math");
    if (!maths) continue;
    maths.style.fontSize = "";
    const share = box.clientWidth / maths.getBoundingClientRect().width;
    if (share < 1) maths.style.fontSize = `${Math.floor(98 * Math.max(share, 0.6))}%`;
  }
}
window.addEventListener("load", () => window.MathJax?.startup?.promise.then(fitEquations));
window.addEventListener("resize", fitEquations);
document.addEventListener("toggle", fitEquations, true);
