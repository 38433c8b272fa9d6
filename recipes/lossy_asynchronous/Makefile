STAGES = prepare featurize lm init train cluster tune decode align score
include ../recipe.mk
